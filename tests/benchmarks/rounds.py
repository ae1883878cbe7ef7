"""A round of 8 worker processes: against Flower and bare gRPC, and with each option's cost."""

import sys
from functools import partial
from pathlib import Path

from tests.benchmarks.alternation import alternate, json_from
from tests.services import VARANGIAN

REPEATS = 5
ROUNDS = {80_000: 100, 1_000_000: 20}


def seconds(*command):
    return json_from(*command)["seconds_per_round"]


def compare(flower_python, dim, rounds):
    sizes = "--workers", 8, "--dim", dim, "--rounds", rounds
    ours = partial(seconds, VARANGIAN, "bench", *sizes, "--json")
    jobs = {
        "Flower, Krum": partial(
            seconds, flower_python, Path(__file__).with_name("peers_flower.py"), *sizes
        ),
        "bare gRPC streams": partial(
            seconds, sys.executable, "-m", "tests.benchmarks.bare_grpc", 8, dim, rounds
        ),
        "Varangian": partial(ours, "--insecure"),
        "with no checkpoints": partial(ours, "--insecure", "--no-checkpoints"),
        "with mutual TLS": ours,
        "with bfloat16": partial(ours, "--insecure", "--wire", "bfloat16"),
    }
    results = alternate(jobs, REPEATS)
    flower, bare = (result.median for result in list(results.values())[:2])
    print(f"\n| {dim:,} parameters | ms a round | Times faster than Flower | Times bare gRPC |")
    print("| --- | --- | --- | --- |")
    for name, result in results.items():
        ratios = f"{flower / result.median:.1f} | {result.median / bare:.2f}"
        print(f"| {name} | {result.text(1000)} | {ratios} |", flush=True)


if __name__ == "__main__":
    for dim, rounds in ROUNDS.items():
        compare(sys.argv[1], dim, rounds)
