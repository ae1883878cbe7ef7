"""Finds the reader for whatever a user names as data."""

from pathlib import Path

from numpy.typing import ArrayLike

from varangian.data import parcel, torch_source
from varangian.data.array_source import array_source
from varangian.data.formats.digits import read_digits
from varangian.data.formats.idx import read_idx, read_idx_folder
from varangian.data.source import ReadOptions, Source
from varangian.errors import InputError

_DEFAULTS = ReadOptions()


def read_source(reference: str, options: ReadOptions = _DEFAULTS) -> Source:
    """Read ``digits``, a file, a folder of IDX files, or ``torch:PLACE:FACTORY``."""
    if reference == "digits":
        return read_digits(options)
    if reference.startswith(torch_source.PREFIX):
        return torch_source.read_dataset(reference, options)
    path = Path(reference).expanduser()
    if path.is_dir():
        return read_idx_folder(path, options)
    if not path.is_file():
        raise InputError(f"{path}: no such file or folder.")
    if path.suffix == parcel.SUFFIX:
        return parcel.read_parcel(path)
    return read_idx(path, options)


def from_arrays(
    inputs: ArrayLike, targets: ArrayLike | None, options: ReadOptions = _DEFAULTS
) -> Source:
    """Take one row of ``inputs`` for each example. Without targets it serves only to predict."""
    return array_source("The data", "arrays", inputs, targets, options)
