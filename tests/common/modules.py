"""One module of each kind that needs care, for six inputs and three classes."""

import torch
from torch import nn
from torch.nn.functional import linear


def _around(*middle):
    return nn.Sequential(nn.Linear(6, 12), *middle, nn.ReLU(), nn.Linear(12, 3))


class Caching(nn.Linear):
    """Keeps its weights for evaluation until it next trains, as LeViT's attention does."""

    kept = None

    def train(self, mode=True):
        self.kept = None if mode else self.kept
        return super().train(mode)

    def forward(self, inputs):
        if not self.training and self.kept is None:
            self.kept = self.weight.detach().clone()
        return linear(inputs, self.weight if self.training else self.kept, self.bias)


class Merging(nn.Linear):
    """Adds an adapter to its frozen weights for evaluation, as loralib's layers do."""

    def __init__(self, width):
        super().__init__(width, width)
        self.weight.requires_grad_(False)
        self.change, self.merged = nn.Parameter(torch.zeros(width, width)), False

    def train(self, mode=True):
        if self.merged == mode:
            self.weight.data += self.change.data * (-1 if mode else 1)
            self.merged = not mode
        return super().train(mode)

    def forward(self, inputs):
        return linear(inputs, self.weight if self.merged else self.weight + self.change, self.bias)


def plain():
    return _around()


def dropout():
    return _around(nn.Dropout(0.1))


def batch_norm():
    return _around(nn.BatchNorm1d(12))


def spectral_norm():
    return _around(nn.utils.parametrizations.spectral_norm(nn.Linear(12, 12)))


def tied():
    layer = nn.Linear(12, 12)
    return _around(layer, nn.Tanh(), layer)


def caching():
    return _around(Caching(12, 12))


def merging():
    return _around(Merging(12))


KINDS = [plain, dropout, batch_norm, spectral_norm, tied, caching, merging]


def digits():
    return nn.Sequential(nn.Flatten(), nn.Linear(64, 10))


def digits_with_batch_norm():
    hidden = nn.Linear(64, 32), nn.BatchNorm1d(32), nn.ReLU()
    return nn.Sequential(nn.Flatten(), *hidden, nn.Linear(32, 10))


def squeezed_classes(outputs, targets):
    return nn.functional.cross_entropy(outputs.squeeze()[:, :10], targets)
