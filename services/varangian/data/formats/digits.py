"""Reads the handwritten digits that come with the package. bundled/NOTICE.md has the credit."""

import gzip
from dataclasses import replace
from importlib.resources import files

import numpy as np

from varangian.data.array_source import ArraySource, array_source
from varangian.data.source import ReadOptions


def read_digits(options: ReadOptions) -> ArraySource:
    packed = files("varangian.data").joinpath("bundled/digits.csv.gz").read_bytes()
    table = np.loadtxt(gzip.decompress(packed).decode().splitlines(), np.uint8, delimiter=",")
    images, labels = table[:, :-1].reshape(-1, 8, 8), table[:, -1]
    options = replace(options, task=options.task or "classification")
    return array_source("digits", "UCI handwritten digits, bundled", images, labels, options)
