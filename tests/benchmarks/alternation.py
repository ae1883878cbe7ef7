"""Measures several things in turn, so that a drift in the machine's speed touches them all."""

import json
import statistics
import subprocess
from dataclasses import dataclass


@dataclass(frozen=True)
class Spread:
    samples: list[float]

    @property
    def median(self):
        return statistics.median(self.samples)

    def text(self, scale=1.0, digits=1):
        middle, least, most = (
            f"{scale * value:,.{digits}f}"
            for value in (self.median, min(self.samples), max(self.samples))
        )
        return f"{middle} ({least}–{most})"


def alternate(jobs, repeats):
    turns = [{name: job() for name, job in jobs.items()} for _ in range(repeats)]
    return {name: Spread([turn[name] for turn in turns]) for name in jobs}


def json_from(*command):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False)
    if result.returncode:
        raise SystemExit(f"{command} failed:\n{result.stderr}")
    return json.loads(result.stdout)
