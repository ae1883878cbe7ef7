"""Train a model, on a local cluster or on a server, and use what comes out."""

from varangian.client._remote import Client
from varangian.client._run import Run
from varangian.client._training import train
from varangian.rounds.reports import RoundReport, Summary, WorkerReport, WorkerSummary

__all__ = ["Client", "RoundReport", "Run", "Summary", "WorkerReport", "WorkerSummary", "train"]
