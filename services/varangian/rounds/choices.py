"""Fills in the settings that the user left open, and says how."""

from typing import Any

from varangian.aggregation._catalogue import split_name
from varangian.arrays import Vector
from varangian.optim import estimates
from varangian.optim.objective import Objective
from varangian.optim.ridge import likeliest_penalty
from varangian.optim.svrg_paper import theorem_step_size
from varangian.settings.session import SessionSettings

_MOMENTUM = {"svrg": 0.7, "svrg-paper": 0.0, "momentum": 0.9}


def choose(
    settings: SessionSettings, objective: Objective, start: Vector
) -> tuple[SessionSettings, list[str]]:
    assert settings.seed is not None
    trusted, seed, paper = (
        len(objective.examples),
        settings.seed,
        settings.algorithm == "svrg-paper",
    )
    chosen: dict[str, Any] = {
        "batch_size": min(max(4 * trusted, 256), 1024),
        "inner_batch_size": min(max(trusted // 2, 16), 64),
        "momentum": _MOMENTUM[settings.algorithm],
        "weight_decay": 0.0 if paper else 0.2 / trusted,
    } | settings.given()

    notes = []
    if settings.model == "linear" and settings.weight_decay is None and not paper:
        # A lie too small to see moves the model far along any direction that the data leaves flat.
        chosen["weight_decay"] = max(chosen["weight_decay"], likeliest_penalty(objective) / 2)
        notes.append(f"Weight decay {chosen['weight_decay']:.3g}, from the server's examples")
    bounds = [
        (
            "V",
            "deviation_bound",
            estimates.deviation_bound,
            split_name(settings.rule)[1] == "vector-median",
        ),
        ("L", "smoothness", estimates.smoothness, paper and settings.step_size is None),
    ]
    for letter, name, estimate, needed in bounds:
        if needed:
            origin = "as given" if name in chosen else "estimated from the server's examples"
            chosen[name] = chosen.get(name) or estimate(objective, start, seed)
            notes.append(f"{letter} = {chosen[name]:.4g}, {origin}")

    if settings.step_size is not None:
        origin = "as given"
    elif paper:
        origin = "from the theorem"
        chosen["step_size"] = theorem_step_size(chosen["smoothness"], chosen["batch_size"])
    else:
        origin = "from trials on the server's examples"
        chosen["step_size"] = estimates.trial_step_size(
            objective, start, chosen["inner_batch_size"], seed
        )
    notes.append(
        f"Step size {chosen['step_size']:.3g}, {origin}; batches of {chosen['batch_size']:,}"
    )
    return SessionSettings.parse(chosen), notes
