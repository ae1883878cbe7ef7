"""PyTorch models as a user would write them, for inputs of shape (1, 2, 3) and three classes."""

import torch
from torch import nn


def plain():
    return nn.Sequential(nn.Linear(6, 5), nn.ReLU(), nn.Linear(5, 3))


def convolutional():
    return nn.Sequential(nn.Conv2d(1, 2, 2), nn.Flatten(), nn.Linear(4, 3))


def lazy():
    return nn.Sequential(nn.LazyLinear(5), nn.Tanh(), nn.LazyLinear(3))


def double():
    return plain().double()


def frozen():
    module = plain()
    module[0].requires_grad_(False)
    return module


def frozen_otherwise():
    module = frozen()
    module[0].bias.zero_()
    return module


def tied():
    module = nn.Sequential(nn.Linear(6, 6), nn.Tanh(), nn.Linear(6, 6), nn.Linear(6, 3))
    module[2].weight = module[0].weight
    return module


class Shuffled(nn.Linear):
    def __init__(self):
        super().__init__(6, 3)
        self.unused = nn.Parameter(torch.ones(2))
        self.register_buffer("order", torch.tensor([5, 3, 1, 0, 2, 4]))
        self.register_buffer("serial", torch.tensor(2**53 + 1))

    def forward(self, inputs):
        return super().forward(inputs.flatten(1)[:, self.order])


class Tokens(nn.Embedding):
    def __init__(self):
        super().__init__(10, 3)

    def forward(self, inputs):
        return super().forward(inputs.flatten(1)).mean(dim=1)


def dropout():
    return nn.Sequential(nn.Linear(6, 50), nn.Dropout(), nn.Linear(50, 3))


def batch_norm():
    return nn.Sequential(nn.Flatten(), nn.Dropout(), nn.BatchNorm1d(6), nn.Linear(6, 3))


def norm_in_eval_mode():
    module = batch_norm()
    module[2].eval()
    return module


class NormKeptInEvalMode(nn.Sequential):
    def __init__(self):
        super().__init__(*batch_norm())

    def train(self, mode=True):
        super().train(mode)
        self[2].eval()
        return self


def margin_loss(outputs, targets):
    return nn.functional.multi_margin_loss(outputs, targets, reduction="none")


def share_of_first_class(outputs, targets):
    return (targets == 0).float().mean()


def not_a_module():
    return 3


def broken():
    raise KeyError("oops")


def too_wide():
    return nn.Linear(6, 4)


def wrong_inputs():
    return nn.Linear(7, 3)


def all_frozen():
    return plain().requires_grad_(False)


def two_results():
    return nn.GRU(6, 3)
