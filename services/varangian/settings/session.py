"""The settings of a training session: all that the server is told."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from varangian.aggregation.catalogue import RULES, split_name
from varangian.algorithms.base import Algorithm
from varangian.algorithms.catalogue import ALGORITHMS, running_as
from varangian.algorithms.optimizers.base import Optimizer
from varangian.algorithms.optimizers.catalogue import OPTIMIZERS
from varangian.codecs.base import Codec
from varangian.codecs.catalogue import CODECS
from varangian.conflicts import Trait, named_if, refuse_conflicts
from varangian.data.schema import Needs
from varangian.errors import InputError
from varangian.models.catalogue import check_name
from varangian.models.spec import STATE_DICT, TORCH, ModelSpec
from varangian.plugins import check_distinct
from varangian.settings.base import REPEATABLE, Settings, flag, one_of
from varangian.settings.defaults import before_the_data
from varangian.tasks.class_weights import parse_weights
from varangian.text import check_identity

MOST_BATCH = 10**9
MOST_ROUNDS = 10**7
_ON_ROWS = ("prune", "keep_best", "patience", "loss", "metric", "collate", "class_weight", "lora")


class SessionSettings(Settings):
    model: str | None = None
    """softmax, linear, mlp:SIZES, torch:FILE.py:FACTORY, torch:MODULE:FACTORY or hf:NAME_OR_FOLDER.
    By default mlp:100 for images, and softmax or linear for tables."""
    loss: str | None = None
    """FILE.py:FUNCTION(outputs, targets), the loss of a torch model."""
    metric: Annotated[str | None, REPEATABLE] = None
    """FILE.py:FUNCTION(outputs, targets), a torch model's score, or dict of scores. Repeat it."""
    collate: str | None = None
    """FILE.py:FUNCTION(items), which makes a batch of a list of a PyTorch dataset's items."""
    lora: int | None = Field(None, ge=1, le=4096)
    """Train only a LoRA adapter of this rank, and any new head, of an hf: model."""
    class_weight: str | None = None
    """balanced, to make each class count alike in the loss, or weights such as ill=5,well=1."""
    algorithm: Annotated[str, one_of(ALGORITHMS)] = "svrg"
    """svrg, local, svrg-paper or momentum; or script, which --script implies."""
    rule: str = "adaptive"
    """How to aggregate: a rule, stages and a rule joined by +, or FILE.py:FUNCTION. Under local
    the default is trusted-majority."""
    alpha: float | None = Field(None, ge=0, lt=0.5)
    """The largest share of workers that may lie. By default, any minority."""
    rounds: int = Field(60, ge=0, le=MOST_ROUNDS)
    """T, the number of rounds. For hf: models the default is 160. With 0, the model in --init is
    only scored, at the server and at each site."""
    seed: int | None = Field(None, ge=0, lt=2**63)
    """Decides every random draw. By default 0 for a local run, and a secret one on a server."""
    workers: int | None = Field(None, ge=0, le=10**6)
    """K, attackers included. By default 10 for a local run, and those connected on a server."""
    min_workers: int | None = Field(None, ge=1, le=10**6)
    """The quorum of valid answers for a round. By default, more than half of the workers."""
    deadline: float = Field(60, gt=0, le=10**7)
    """Seconds after which a round that has its quorum stops waiting."""
    optimizer: Annotated[str, one_of(OPTIMIZERS)] | None = None
    """sgd, or adamw, the default for hf: models. Under local it takes the workers' steps. Otherwise
    it takes the server's, one a round."""
    warmup_steps: int | None = Field(None, ge=0, le=10**9)
    """Steps over which η rises from 0. By default a twentieth of all for adamw, and 0 for sgd."""
    max_grad_norm: float | None = Field(None, ge=0)
    """Clip each step's gradient to this length. By default 1 for adamw, and 0 (off) for sgd."""
    step_size: float | None = Field(None, gt=0, le=1e38)
    """η. By default from trials on the server's examples, or the theorem's for svrg-paper."""
    batch_size: int | None = Field(None, ge=1, le=MOST_BATCH)
    """B, the examples that a worker draws in a round. By default from 256 to 1,024, and 1,024
    under local (2,048 with --wire sparse). For adamw 8, and 128 under local."""
    batch_growth: float = Field(1, ge=1, le=16)
    """B is multiplied by this after each round."""
    inner_steps: int = Field(32, ge=1, le=10**6)
    """The server's steps in each round of svrg."""
    inner_batch_size: int | None = Field(None, ge=1, le=2**16)
    """The examples in each of those steps. By default from 16 to 64, or 128 in an ensemble."""
    local_steps: int | None = Field(None, ge=1, le=10**6)
    """H, the steps into which a worker splits its batch under local. By default 32, and 64 with
    --wire sparse."""
    autocast: bool | None = None
    """Under local, run a PyTorch model's steps in bfloat16 autocast. The weights stay float32."""
    momentum: float | None = Field(None, ge=0, lt=1)
    """β. By default 0.7 across the rounds of svrg, 0.85 across those of local (0.5 for
    adamw, 0.6 with --wire sparse), 0.7 for scripts (0 with --wire sparse), and 0.9 at the
    workers for momentum."""
    weight_decay: float | None = Field(None, ge=0)
    """λ, for all but svrg-paper. By default 0.2 over the number of server examples, and more for a
    built-in model if they show that it overfits. For adamw 0.01."""
    deviation_bound: float | None = Field(None, gt=0)
    """V, for vector-median. By default estimated from the server's examples."""
    smoothness: float | None = Field(None, gt=0)
    """L, for svrg-paper. By default estimated from the server's examples."""
    delta: float | None = Field(None, gt=0, lt=1)
    """δ, for vector-median. By default the theorem's 1/(25KB)."""
    clip_radius: float | None = Field(None, gt=0)
    """The radius of the clip stage and of centered-clipping."""
    wire: Annotated[str, one_of(CODECS)] = "float32"
    """How the workers' vectors travel: float32, bfloat16 at half the size, or sparse at about a
    fiftieth. sparse needs --algorithm local, and shrinks what the server sends too."""
    sparse_share: float | None = Field(None, gt=0, le=1)
    """The share of its entries that a worker sends under --wire sparse. By default 0.08."""
    evaluate_every: int | None = Field(None, ge=1, le=10**7)
    """Score the model on held-out data once in this many rounds, and at the end. By default 1,
    and 40 for hf: models. Under local, the default scores only a sample until the end."""
    trust: list[str] | None = None
    """A worker to vouch for: it gets a full share, bounded in length. Repeat it."""
    exclude: list[str] | None = None
    """A worker to leave out. It still counts in --workers. Repeat it."""
    prune: float | None = Field(None, gt=0, le=1)
    """Against backdoors: at the end, reset each parameter that the server's examples use less than
    this share of the average. 0.2 is a fair value. It costs accuracy."""
    ensemble: int | None = Field(None, ge=3, le=1000)
    """Against backdoors: deal the workers into this many groups, which each train a model. Their
    median answers, and predict --certify says how many liars it can bear. 5 is a fair value."""
    distil: bool | None = None
    """At the end, teach one ordinary model the ensemble's answers. It has no certificate."""
    keep_best: bool | None = None
    """Hand over the model of the scored round with the least loss on the trusted examples."""
    patience: int | None = Field(None, ge=1, le=MOST_ROUNDS)
    """Stop once that loss has not fallen for this many rounds, and keep the best round."""

    @property
    def active_workers(self) -> int:
        return (self.workers or 0) - len(self.exclude or ())

    @property
    def quorum(self) -> int:
        """A majority, or fewer if a minority of an ensemble's groups could withhold that."""
        workers, groups = self.active_workers, self.ensemble or 1
        silent = (groups - 1) // 2
        usual = min(
            workers // 2 + 1, workers - silent * self.group_size - min(silent, workers % groups)
        )
        return min(self.min_workers or usual, self.active_workers)

    @property
    def group_size(self) -> int:
        """How many workers train one model. Some groups of an ensemble may have one more."""
        return self.active_workers // (self.ensemble or 1)

    @property
    def optimizer_type(self) -> type[Optimizer]:
        return OPTIMIZERS[self.optimizer or "sgd"]

    @property
    def running_as(self) -> str:
        return running_as(self.algorithm, self.optimizer_type)

    @property
    def algorithm_type(self) -> type[Algorithm[Any]]:
        return ALGORITHMS[self.running_as]

    @property
    def codec_type(self) -> type[Codec]:
        return CODECS[self.wire]

    @property
    def keeps_best(self) -> bool:
        return bool(self.keep_best or self.patience)

    @property
    def uses_rows(self) -> bool:
        """Whether the server computes anything on examples of its own."""
        return not (self.algorithm_type.runs_scripts and self.model == STATE_DICT)

    @property
    def needs(self) -> Needs:
        needs = self.model_spec().needs
        if self.algorithm_type.runs_scripts:
            return needs._replace(own_targets=True, unscaled=True)
        return needs

    def traits(self) -> dict[Trait, str | None]:
        algorithm, rule = self.algorithm_type, split_name(self.rule)[1]
        steps = {"optimizer": self.optimizer != "sgd" and self.optimizer}
        steps |= {name: getattr(self, name) for name in ("warmup_steps", "max_grad_norm")}
        whole = rule in RULES and not RULES[rule].takes_sparse
        best = "--patience" if self.patience else "--keep-best"
        on_rows = [flag(name) for name in _ON_ROWS if getattr(self, name)]
        on_rows += [f'Rule "{rule}"'] * (rule in RULES and RULES[rule].needs_reference)
        ours = self.uses_rows and not (self.model or "").startswith(TORCH)
        return {
            Trait.SCRIPT: named_if(algorithm.runs_scripts, "--script"),
            Trait.NO_ROWS: named_if(not self.uses_rows, "--script with no --model"),
            Trait.NEEDS_ROWS: next(iter(on_rows), None),
            Trait.OUR_MODEL: named_if(ours, f"--model {self.model}"),
            Trait.ENSEMBLE: named_if(self.ensemble, "--ensemble"),
            Trait.NO_ROUNDS: named_if(not self.rounds, "--rounds 0"),
            Trait.NO_WORKERS: named_if(self.workers == 0, "--workers 0"),
            Trait.HOLDS_BACK: named_if(self.codec_type.holds_back, f"--wire {self.wire}"),
            Trait.WHOLE_GRADIENT: named_if(not algorithm.takes_partial, self.algorithm),
            Trait.COORDINATE_WISE: named_if(whole, f'rule "{rule}"'),
            Trait.OWN_RULE: named_if(rule not in RULES, f'rule "{rule}"'),
            Trait.OPTIMIZER_SETTING: next((flag(name) for name in steps if steps[name]), None),
            Trait.INNER_LOOP: named_if(
                "optimizer" not in algorithm.settings_taken(), self.algorithm
            ),
            Trait.BEST_ROUND: named_if(self.keeps_best, best),
            Trait.SINGLE_ROWS: named_if(algorithm.takes_single_rows, self.algorithm),
            Trait.RANDOM_ROUND: named_if(algorithm.draws_output, self.algorithm),
        }

    def model_spec(self) -> ModelSpec:
        return ModelSpec(self.model or "", self.loss, self.metric, self.collate, self.lora)

    def code(self) -> list[str]:
        """The user's functions that the session names."""
        rule = split_name(self.rule)[1]
        return self.model_spec().code + [rule] * (rule not in RULES)

    @field_validator("trust", "exclude", mode="before")
    @classmethod
    def _names(cls, value: object) -> object:
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list | tuple):
            return value
        names = (name.strip() for item in items for name in str(item).split(","))
        return sorted({check_identity(name) for name in names}) or None

    @field_validator("class_weight", mode="before")
    @classmethod
    def _weights(cls, value: object) -> object:
        if isinstance(value, dict):
            value = ",".join(f"{name}={weight}" for name, weight in value.items())
        if isinstance(value, str):
            parse_weights(value)
        return value

    @model_validator(mode="before")
    @classmethod
    def _with_dependent_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return before_the_data(given)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct(self.code())
        if self.model is not None:
            check_name(self.model)
        if self.workers is not None and (self.min_workers or 0) > self.workers:
            raise InputError(
                f"--min-workers {self.min_workers} is more than --workers {self.workers}."
            )
        if both := {*(self.trust or ())} & {*(self.exclude or ())}:
            raise InputError(f"{min(both)} is named by both --trust and --exclude.")
        if (
            self.exclude
            and self.workers is not None
            and self.active_workers < (self.min_workers or 1)
        ):
            raise InputError(f"--exclude leaves too few of the {self.workers} workers for a round.")
        growth = (self.rounds - 1) * math.log(self.batch_growth)
        if growth > math.log(MOST_BATCH / (self.batch_size or 1024)):
            raise InputError(
                f"--batch-growth {self.batch_growth:g} would take B past {MOST_BATCH:,}."
            )
        self._check_wire()
        self._check_ensemble()
        refuse_conflicts(self.traits())
        return self

    def _check_ensemble(self) -> None:
        if self.distil and not self.ensemble:
            raise InputError("--distil makes one model of an ensemble. Give --ensemble too.")
        if self.ensemble and self.workers is not None and not self.group_size:
            raise InputError(
                f"--ensemble {self.ensemble} needs a worker for each group, and there are "
                f"{self.active_workers}."
            )

    def _check_wire(self) -> None:
        for wire, codec in CODECS.items():
            for name in codec.defaults.keys() - self.codec_type.defaults.keys():
                if getattr(self, name):
                    raise InputError(f"{flag(name)} goes with --wire {wire}. Give that too.")
