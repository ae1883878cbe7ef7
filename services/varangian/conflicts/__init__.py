"""The pairs of features that cannot work together. The refusals and a table in the docs follow."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from varangian.errors import InputError


class Trait(Enum):
    """Something that a part declares of itself. The value is how the docs speak of it."""

    HOLDS_BACK = "`--wire sparse`"
    WHOLE_GRADIENT = "any algorithm but `local` and `script`"
    COORDINATE_WISE = "a coordinate-wise rule"
    OWN_RULE = "a rule of your own"
    CARRIED_BUFFERS = "a model whose buffers change in training"
    OPTIMIZER_SETTING = "`--optimizer`, `--warmup-steps` or `--max-grad-norm`"
    INNER_LOOP = "`svrg-paper`, or `svrg` with SGD"
    PRIVATE = "`--privacy-epsilon`"
    SITE_TERMS = "A site's `--policy` or `--audit-log`"
    COUPLED_ROWS = "a model with BatchNorm"
    BEST_ROUND = "`--keep-best` or `--patience`"
    RANDOM_ROUND = "`svrg-paper`"
    SINGLE_ROWS = "the inner loop of `svrg-paper`"
    NEEDS_BATCH = "A model whose BatchNorm fails on one row"
    MORE_ROUNDS = "More `--rounds` for a finished run"
    WIRE_ATTACK = "An attack on the wire"
    IN_PROCESS = "`--in-process`, or the arena"
    SCRIPT = "`--script`"
    NO_ROWS = "`--script` with no `--model`"
    NEEDS_ROWS = "A rule or a setting that uses the trusted examples"
    OUR_MODEL = "A built-in or `hf:` model"
    NO_WORKERS = "`--workers 0`"
    FINE_TUNE = "`--fine-tune`"
    NO_ROUNDS = "`--rounds 0`"
    ENSEMBLE = "`--ensemble`"
    OWN_OUTPUTS = "A language model, or your own `--loss`, `--collate` or `--metric`"


class Conflict(NamedTuple):
    first: Trait
    second: Trait
    why: str
    """Said of the second."""
    remedy: str


_WEIGHING = "Leave out --rule, or use one that weighs workers, such as geometric-median."
_AT_RANDOM = "hands over the model of a round drawn at random"
_NEW_SESSION = "Start a new session with --init."

_OWN_LOOP = "runs a loop that is not Varangian's"

CONFLICTS = [
    Conflict(
        Trait.PRIVATE,
        Trait.SCRIPT,
        f"{_OWN_LOOP}, so no budget can be enforced on it",
        "Make the script itself private, with Opacus.",
    ),
    Conflict(Trait.SITE_TERMS, Trait.SCRIPT, _OWN_LOOP, "Unset it, or use varangian worker."),
    Conflict(Trait.OPTIMIZER_SETTING, Trait.SCRIPT, _OWN_LOOP, "Set that in the script."),
    Conflict(Trait.FINE_TUNE, Trait.SCRIPT, _OWN_LOOP, "Train on in the script, after its loop."),
    Conflict(Trait.NO_ROUNDS, Trait.SCRIPT, _OWN_LOOP, "Score the model in the script."),
    Conflict(Trait.MORE_ROUNDS, Trait.SCRIPT, "has come to the end of its schedule", _NEW_SESSION),
    Conflict(Trait.IN_PROCESS, Trait.SCRIPT, "needs a process for each site", "Use train alone."),
    Conflict(
        Trait.ENSEMBLE,
        Trait.SCRIPT,
        "ends with the final model in one network, and lets the server run no member",
        "Train with --model torch:FILE.py:FACTORY in its place.",
    ),
    Conflict(Trait.NO_WORKERS, Trait.SCRIPT, "trains only at the sites", "Give it a worker."),
    Conflict(
        Trait.OUR_MODEL,
        Trait.SCRIPT,
        "has a network of its own",
        "Name its factory with --model torch:FILE.py:FACTORY, or give no model.",
    ),
    Conflict(
        Trait.NEEDS_ROWS,
        Trait.NO_ROWS,
        "gives the server nothing to run on trusted examples",
        "Add --model torch:FILE.py:FACTORY, and in a local run --data.",
    ),
    Conflict(
        Trait.HOLDS_BACK,
        Trait.WHOLE_GRADIENT,
        "needs each round's whole gradient",
        "Add --algorithm local.",
    ),
    Conflict(
        Trait.HOLDS_BACK, Trait.COORDINATE_WISE, "would find zeros at most coordinates", _WEIGHING
    ),
    Conflict(Trait.HOLDS_BACK, Trait.OWN_RULE, "takes whole vectors", _WEIGHING),
    Conflict(
        Trait.HOLDS_BACK,
        Trait.CARRIED_BUFFERS,
        "has buffers that must reach the workers whole, as spectral_norm's do",
        "Use --wire bfloat16.",
    ),
    Conflict(
        Trait.OPTIMIZER_SETTING,
        Trait.INNER_LOOP,
        "takes plain steps in its inner loop",
        "Use --algorithm momentum or local.",
    ),
    Conflict(
        Trait.PRIVATE,
        Trait.COUPLED_ROWS,
        "mixes the rows of a batch in BatchNorm, so no clip can bound what one row gives away",
        "Use GroupNorm or LayerNorm in its place, or keep it in eval mode.",
    ),
    Conflict(
        Trait.NEEDS_BATCH, Trait.SINGLE_ROWS, "takes one example at a time", "Use --algorithm svrg."
    ),
    Conflict(Trait.BEST_ROUND, Trait.RANDOM_ROUND, _AT_RANDOM, "Use --algorithm svrg."),
    Conflict(
        Trait.MORE_ROUNDS,
        Trait.PRIVATE,
        "spreads a session's whole budget over its rounds",
        _NEW_SESSION,
    ),
    Conflict(
        Trait.OWN_OUTPUTS,
        Trait.ENSEMBLE,
        "answers with the median of one class or one number for each row",
        "Leave one of them out.",
    ),
    Conflict(
        Trait.BEST_ROUND,
        Trait.ENSEMBLE,
        "trains on the trusted examples, so their loss cannot choose a round",
        "Choose --rounds by the held-out curve.",
    ),
    Conflict(Trait.NO_ROUNDS, Trait.ENSEMBLE, "trains a model in each group", "Leave it out."),
    Conflict(
        Trait.MORE_ROUNDS, Trait.ENSEMBLE, "keeps no state once it has ended", "Train it again."
    ),
    Conflict(Trait.MORE_ROUNDS, Trait.NO_ROUNDS, "has chosen no step size", _NEW_SESSION),
    Conflict(Trait.MORE_ROUNDS, Trait.RANDOM_ROUND, _AT_RANDOM, _NEW_SESSION),
    Conflict(
        Trait.WIRE_ATTACK,
        Trait.IN_PROCESS,
        "has no network on which to misbehave",
        "Run it with train, and without --in-process.",
    ),
]


def refuse_conflicts(traits: Mapping[Trait, str | None]) -> None:
    """``traits`` names, in the user's terms, what has each. None means that nothing does."""
    for first, second, why, remedy in CONFLICTS:
        if traits.get(first) and traits.get(second):
            raise InputError(
                f"{traits[first]} does not go with {traits[second]}, which {why}. {remedy}"
            )


def named_if(condition: object, name: str) -> str | None:
    return name if condition else None
