"""Measures how the memory and time to load a CSV grow with its size."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from varangian.data.reading import read_source

SIZES = (100_000, 1_000_000)
BLOCK_ROWS = 50_000
MIB = 1 << 20


def write_table(path, rows):
    """Write 50 columns: 45 of measurements, 4 of categories and a label."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, rows, BLOCK_ROWS):
            columns = {f"reading {n}": rng.normal(size=BLOCK_ROWS) for n in range(45)}
            for n in range(4):
                columns[f"kind {n}"] = rng.choice(["north", "south", "east", "west"], BLOCK_ROWS)
            columns["label"] = rng.choice(["pass", "fail"], BLOCK_ROWS)
            pl.DataFrame(columns).write_csv(file, include_header=start == 0, float_precision=6)


def peak_bytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def load(path):
    started = time.perf_counter()
    source = read_source(str(path))
    examples = source.encode(source.derive_schema())
    return len(examples), time.perf_counter() - started, peak_bytes()


def in_fresh_process(function, *arguments):
    """Keep one step's peak memory out of the next one's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    print("| Rows | File (MiB) | Peak RSS (MiB) | Peak / file | Seconds |")
    print("| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        for wanted in SIZES:
            in_fresh_process(write_table, path, wanted)
            rows, seconds, peak = in_fresh_process(load, path)
            size = path.stat().st_size
            print(
                f"| {rows:,} | {size / MIB:,.0f} | {peak / MIB:,.0f} "
                f"| {peak / size:.1f} | {seconds:.1f} |"
            )


if __name__ == "__main__":
    main()
