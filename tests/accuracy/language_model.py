"""A character transformer on the text in $TEXT, clean and attacked, beside one tuned AdamW."""

import sys

import torch

from examples import char_transformer as example
from tests.accuracy.plain_adamw import train_plainly
from varangian.arena.grid import changed
from varangian.settings.run import RunSettings
from varangian.simulation.in_process import Simulation
from varangian.simulation.partition import make_partition

STEPS, SEED, STEP_SIZES = 640, 101, (0.01, 0.02, 0.04)
ATTACKS = ["optimal-alie", "optimal-ipm", "recruit", "below-noise"]
MOST_HARM = 0.1
PATH = example.__file__
SETTINGS = RunSettings(
    data=f"torch:{PATH}:dataset",
    model=f"torch:{PATH}:Transformer",
    loss=f"{PATH}:loss",
    optimizer="adamw",
    workers=8,
    server_examples=256,
    evaluate_every=STEPS,
    seed=SEED,
)
ENTRANTS = {"gradient": {"rounds": STEPS}, "local": {"algorithm": "local", "rounds": STEPS // 16}}


def baseline():
    """The step size is chosen on the server's examples, which the baseline does not train on."""
    partition, (inputs, targets) = make_partition(SETTINGS), example.dataset().tensors
    pooled = torch.cat([torch.tensor(part.rows) for part in partition.honest.values()])
    trials = []
    for size in STEP_SIZES:
        torch.manual_seed(SEED)
        module = example.Transformer()

        def loss_of(rows, module=module):
            return example.loss(module(inputs[rows]), targets[rows])

        train_plainly(module, lambda at: loss_of(pooled[at]), len(pooled), STEPS, 64, size)
        with torch.no_grad():
            parts = (partition.trusted, partition.test)
            trials.append((*(loss_of(torch.tensor(part.rows)).item() for part in parts), size))
    _, loss, size = min(trials)
    print(f"AdamW at {size}: {loss:.3f}", flush=True)


def entrant(name):
    losses = []
    for attack in ["none", *ATTACKS]:
        attackers = {} if attack == "none" else {"byzantine": 3, "attack": attack}
        simulation = Simulation(make_partition(changed(SETTINGS, **ENTRANTS[name], **attackers)))
        *_, last = simulation.rounds()
        print(f"{name}, {attack}: {last.loss:.3f}", flush=True)
        losses.append(last.loss)
    if max(losses) - losses[0] > MOST_HARM:
        sys.exit(f"An attack added more than {MOST_HARM} to the loss.")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["baseline", *ENTRANTS]:
        baseline() if part == "baseline" else entrant(part)
