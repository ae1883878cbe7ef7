"""The reference task: rounds to 85%, the cost of the network, and the time over a slow link."""

import contextlib
import itertools
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.benchmarks.alternation import alternate, json_from
from tests.benchmarks.delay import delayed
from tests.services import VARANGIAN, Site, rounds_of
from varangian.client._dealing import deal_out
from varangian.client._simulation import Simulation
from varangian.data.parcel import write_parcel
from varangian.errors import RunError
from varangian.hosting.process import tune
from varangian.rounds.session import Session
from varangian.settings.run import RunSettings

TARGET = 0.85
TASK = {"model": "mlp:100", "workers": 20, "server_examples": 2000}
STEP_SIZES = (1.0, 1.5, 2.0, 4.0, 0.5)
HORIZONS = (600, 80)
"""The step size falls over a run's second half, so the baseline gets a long run and a short one."""
ONE_WAY_SECONDS = 0.05


def rounds_to_target(deal, most, **settings):
    session = Session("", RunSettings.parse(deal.settings.given() | settings).session())
    simulation = Simulation(deal, session)
    counts = range(1, min(most, session.settings.rounds) + 1)
    with contextlib.suppress(RunError):  # It diverged.
        return next((n for n in counts if simulation.play_round().accuracy >= TARGET), None)


def best_momentum(deal):
    """Chosen by its test accuracy, which favours it. A try ends once it cannot be the best."""
    fewest, best = max(HORIZONS), None
    for rounds, step_size in itertools.product(HORIZONS, STEP_SIZES):
        settings = {
            "algorithm": "momentum",
            "rule": "mean",
            "rounds": rounds,
            "step_size": step_size,
        }
        count = rounds_to_target(deal, fewest, **settings)
        print(f"momentum, η = {step_size}, T = {rounds}: {count or f'over {fewest}'}", flush=True)
        if count:
            fewest, best = count, settings
    return fewest, best


def seconds_for_the_task(data, *more):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in TASK.items()]
    with tempfile.TemporaryDirectory(prefix=".varangian-bench-", dir=".") as out:
        start = time.perf_counter()
        json_from(VARANGIAN, "train", "--data", data, *flags, *more, "--out", out, "--json")
        return time.perf_counter() - start


def over_a_slow_link(deal, contenders):
    with (
        tempfile.TemporaryDirectory(prefix=".varangian-bench-", dir=".") as folder,
        Site(Path(folder)) as site,
    ):

        def parcel(name, source):
            write_parcel(path := site.folder / f"{name}.parcel", source, deal.schema)
            return path

        site.server(
            "--data", parcel("server", deal.trusted), "--test-data", parcel("test", deal.test)
        )
        client = site.client()
        site.address = site.enter_context(delayed(int(site.address.split(":")[1]), ONE_WAY_SECONDS))
        workers = [
            site.worker(name, "--data", parcel(name, rows)) for name, rows in deal.honest.items()
        ]
        for worker in workers:
            worker.logged("joined")

        def seconds_to_target(settings):
            start = time.perf_counter()
            id = client.create(**deal.settings.session().given() | settings).id
            next(report for report in rounds_of(client.watch(id)) if report.accuracy >= TARGET)
            elapsed = time.perf_counter() - start
            client.cancel(id)
            return elapsed

        return alternate({name: partial(seconds_to_target, s) for name, s in contenders.items()}, 3)


def main(data):
    tune(1)
    deal = deal_out(RunSettings.parse(TASK | {"data": data}))
    ours, (theirs, momentum) = rounds_to_target(deal, 60), best_momentum(deal)
    print(f"Rounds to {TARGET:.0%}: {ours} against {theirs}, {theirs / ours:.1f} times fewer")

    task = partial(seconds_for_the_task, data)
    times = alternate({"gRPC with TLS": task, "in process": partial(task, "--in-process")}, 3)
    slow = over_a_slow_link(deal, {"momentum, slow link": momentum, "svrg, slow link": {}})
    for pair in (times, slow):
        first, second = pair.values()
        print(*(f"{name}: {spread.text()} s;" for name, spread in pair.items()), end=" ")
        print(f"ratio {first.median / second.median:.2f}")


if __name__ == "__main__":
    main(sys.argv[1])
