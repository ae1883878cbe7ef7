"""The one place where the settings that a user leaves open get their values.

Each part gives its own defaults, and in each union below a later one wins. The step size is not
among them, since it comes from trials.
"""

from collections.abc import Mapping
from typing import Any

from varangian.algorithms.catalogue import ALGORITHMS, running_as
from varangian.algorithms.own_settings import optimizer_in
from varangian.codecs.catalogue import CODECS
from varangian.models.spec import HUGGING_FACE, STATE_DICT

_PRETRAINED = {"optimizer": "adamw", "rounds": 160, "evaluate_every": 40}
_WARM_UP_PARTS = 20


def before_the_data(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add those that follow from other settings alone. ``given`` has not been checked yet."""
    algorithm = ALGORITHMS.get(str(given.get("algorithm")))
    pretrained = dict(_PRETRAINED) if str(given.get("model")).startswith(HUGGING_FACE) else {}
    if algorithm and not algorithm.stand_in and "optimizer" not in algorithm.settings_taken():
        pretrained.pop("optimizer", None)
    return {
        **({"rule": algorithm.default_rule} if algorithm else {}),
        **({"model": STATE_DICT} if algorithm and algorithm.runs_scripts else {}),
        **pretrained,
        **given,
    }


def with_the_data(given: Mapping[str, Any], trusted: int) -> dict[str, Any]:
    """Add the rest, once the number of trusted examples is known."""
    optimizer, codec = optimizer_in(given), CODECS[given["wire"]]
    algorithm = ALGORITHMS[running_as(given["algorithm"], optimizer)]
    if algorithm.runs_scripts:
        return {**codec.defaults, **algorithm.defaults, **codec.script_defaults, **given}
    # An ensemble's members take longer inner steps, and a larger batch offsets their noise.
    longer_steps = given.get("ensemble") and "inner_steps" in algorithm.settings_taken()
    chosen = {
        "batch_size": min(max(4 * trusted, 256), 1024),
        "inner_batch_size": min(max(trusted // 2, 16), 128 if longer_steps else 64),
        "weight_decay": 0.2 / trusted,
        **codec.defaults,
        **algorithm.defaults,
        **optimizer.defaults,
        **(algorithm.scale_free_defaults if optimizer.scale_free else codec.sgd_defaults),
        **given,
    }
    if optimizer.scale_free:
        chosen.setdefault("warmup_steps", optimizer_steps(chosen) // _WARM_UP_PARTS)
    return chosen


def optimizer_steps(chosen: Mapping[str, Any]) -> int:
    """How many steps the optimiser takes in the whole session."""
    at_workers = "local_steps" in ALGORITHMS[chosen["algorithm"]].settings_taken()
    each = min(chosen["local_steps"], chosen["batch_size"]) if at_workers else 1
    return int(chosen["rounds"] * each)
