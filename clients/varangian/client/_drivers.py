"""Two ways to play a session, with the same events: through a server, or in this process."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from varangian.client._dealing import Deal
from varangian.client._remote import Client
from varangian.client._run import read_weights
from varangian.client._simulation import Simulation
from varangian.errors import RunError
from varangian.rounds.reports import ENDED, RoundReport, Summary
from varangian.rounds.session import Session
from varangian.storage.store import Store

Event = RoundReport | Summary


@dataclass(frozen=True)
class Driver:
    events: Iterator[Event]
    """Every round from the first. A summary comes before any new round, and another at the end."""
    model: Callable[[], bytes]


def on_server(client: Client, id: str) -> Driver:
    return Driver(client.watch(id), lambda: client._model(id))


@contextmanager
def in_process(deal: Deal, state: Path) -> Iterator[Driver]:
    """It keeps the state that a server would, so either can carry on the other's run."""
    with closing(Store(state)) as store, _one_thread():
        if not store.sessions:
            init = deal.settings.init
            weights = store.add_weights(read_weights(Path(init))) if init else ""
            store.add(Session("", deal.settings.session(), weights=weights))
        [id] = store.sessions
        yield Driver(_events(deal, store, id), store.model_path(id).read_bytes)


def _events(deal: Deal, store: Store, id: str) -> Iterator[Event]:
    saved, simulation = store.sessions[id], None
    if saved.session.state not in ENDED:
        named = {key: getattr(deal.settings, key) for key in ("model", "loss", "metric", "rule")}
        settings = saved.session.settings.model_copy(update=named)
        session = replace(saved.session, settings=settings, state="running", error="")
        simulation = Simulation(deal, session, saved.progress, store.weights(session.weights))
        yield store.change(id, lambda _: session, simulation.progress).summary()
    offset = 0
    while offset < saved.log_bytes:
        reports, offset = store.read_rounds(id, offset)
        yield from reports
    if simulation is not None:
        yield from _play(simulation, deal, store, id)
    yield store.sessions[id].session.summary()


def _play(simulation: Simulation, deal: Deal, store: Store, id: str) -> Iterator[RoundReport]:
    try:
        while simulation.progress.round < deal.settings.rounds:
            report = simulation.play_round()
            store.add_round(id, report, simulation.progress, None)
            yield report
        final = replace(store.sessions[id].session, state="finished")
    except RunError as error:
        final = replace(store.sessions[id].session, state="failed", error=str(error))
    store.end(*final.concluded(deal.schema, simulation.training, simulation.progress))


@contextmanager
def _one_thread() -> Iterator[None]:
    """As in the services, since the last bit of a sum can depend on the number of threads."""
    torch = sys.modules.get("torch")  # Checking the settings loaded it, if the model needs it.
    before = torch and torch.get_num_threads()
    try:
        if torch:
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield
    finally:
        if torch:
            torch.set_num_threads(before)
