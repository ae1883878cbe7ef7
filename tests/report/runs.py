"""Runs to report on: real ones, and made-up ones of any size."""

import numpy as np

from varangian.client._dealing import deal_out
from varangian.client._simulation import Simulation
from varangian.rounds.reports import RoundReport, WorkerReport
from varangian.rounds.session import Session
from varangian.settings.run import RunSettings


def trained(**settings):
    deal = deal_out(RunSettings.parse(settings))
    session = Session("digits", deal.settings.session(), state="finished")
    simulation = Simulation(deal, session)
    rounds = [simulation.play_round() for _ in range(deal.settings.rounds)]
    for report in rounds:
        session.record(report)
    session.conclude(simulation.training, simulation.progress)
    return session.summary(), rounds


def summarised(rounds, **fields):
    session = Session("made-up", RunSettings().session(), **{"state": "finished"} | fields)
    for report in rounds:
        session.record(report)
    return session.summary(), rounds


def erratic(workers, rounds):
    """A fifth of the workers are often refused. Weights, absences and scores are noise."""
    rng = np.random.default_rng(0)

    def worker(index, luck):
        name = f"site-{index:04}"
        if luck < 0.02:
            return WorkerReport(name, reason="absent")
        if index % 5 == 0 and luck < 0.4:
            return WorkerReport(name, reason="sent a value that is not finite", strike=1)
        return WorkerReport(name, True, 2 * luck**2 / workers)

    return summarised(
        [
            RoundReport(
                round,
                step_size=rng.random(),
                note=f"note {round}",
                loss=rng.lognormal(0, 3),
                accuracy=rng.random(),
                seconds={"waiting": rng.random(), "filtering": 0.01},
                workers=[worker(*each) for each in enumerate(rng.random(workers).tolist())],
            )
            for round in range(rounds)
        ]
    )
