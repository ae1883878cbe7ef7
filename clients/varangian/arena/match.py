"""One training run, played in process."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from varangian.arena.grid import changed
from varangian.client._dealing import Deal, deal_out
from varangian.client._simulation import Simulation
from varangian.data.dealing import hold_out
from varangian.data.reading import read_source
from varangian.errors import RunError
from varangian.optim.seeds import generator
from varangian.rounds.session import Session
from varangian.settings.run import RunSettings

_read = lru_cache(maxsize=2)(read_source)


@dataclass(frozen=True)
class Match:
    settings: RunSettings
    kind: Literal["scored", "validation", "alone"] = "scored"
    """Scored on the test set; on a part of the training data; or with the workers sent away."""


@dataclass(frozen=True)
class Result:
    score: float
    """The accuracy, or R² for regression."""
    step_size: float
    attackers_weight: float | None = None
    attackers_named: int = 0
    honest_named: int = 0
    backdoor_success: float | None = None
    error: str = ""
    """Why the run stopped early. The score is then that of its last finite model."""


def play(match: Match) -> Result:
    deal = _deal(match)
    session = Session(
        "arena", changed(deal.settings, evaluate_every=deal.settings.rounds).session()
    )
    simulation, error = Simulation(deal, session), ""
    try:
        for _ in range(session.settings.rounds):
            session.record(simulation.play_round())
    except RunError as failure:
        error = str(failure)
    session.conclude(simulation.training, simulation.progress)

    summary = session.summary()
    score = summary.r2 if summary.accuracy is None else summary.accuracy
    attackers = [worker for worker in summary.workers if worker.id in deal.attackers]
    weights = [worker.mean_weight for worker in attackers if worker.mean_weight is not None]
    named = sum(worker.suspect for worker in attackers)
    # With no attack, it tells how often the trigger works by accident.
    triggered = (deal.settings.attack or "backdoor") == "backdoor" and match.kind == "scored"
    assert session.settings.step_size is not None
    return Result(
        score=score if score is not None and score > float("-inf") else float("-inf"),
        step_size=session.settings.step_size,
        attackers_weight=sum(weights) if weights else None,
        attackers_named=named,
        honest_named=len(summary.suspects) - named,
        backdoor_success=simulation.backdoor_success() if triggered else None,
        error=error,
    )


def _deal(match: Match) -> Deal:
    settings = match.settings
    source = _read(settings.data or "digits", settings.read_options())
    if match.kind == "validation":
        # With no workers, all the training data goes to the server.
        whole = {"workers": 0, "min_workers": None, "byzantine": None, "attack": None}
        training = deal_out(changed(settings, server_examples=None, **whole), source).trusted
        return deal_out(settings, *hold_out(training, generator(settings.seed or 0, "validation")))
    deal = deal_out(settings, source)
    if match.kind == "alone":
        return replace(deal, settings=changed(deal.settings, workers=0), honest={})
    return deal
