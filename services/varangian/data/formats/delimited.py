"""Reads CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from varangian.data.formats.charset import choose_encoding
from varangian.data.tables.grid import build_table
from varangian.data.tables.header import SAMPLE_ROWS, Row
from varangian.data.tables.table import Table
from varangian.errors import InputError

# On a tie the first wins: a comma is the likeliest of these to be part of a cell.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LONGEST_LINE = 1 << 22


def read_delimited(path: Path, data: bytes, stated_encoding: str | None) -> Table:
    encoding, guesses = choose_encoding(path, data, stated_encoding)
    lines = _lines(path, io.TextIOWrapper(io.BytesIO(data), encoding))
    head = list(islice(lines, SAMPLE_ROWS))
    if head and (declared := re.match(r'"?sep=([\t;|,])', head[0], re.IGNORECASE)):
        delimiter, head[0] = declared[1], "\n"
    else:
        delimiter = _choose_delimiter(head)
    table = build_table(str(path), _rows(path, chain(head, lines), delimiter), "line")
    summary = table.summary(f"{encoding} text, separated by {_DELIMITERS[delimiter]}")
    notes = [summary, *guesses, *table.notes]
    return replace(table, notes=notes, point="doubtful" if delimiter == ";" else "likely")


def _lines(path: Path, text: io.TextIOWrapper) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"{path} has a line longer than {_LONGEST_LINE:,} characters.")
        # DOS programs end a file with Ctrl-Z.
        yield line.removesuffix("\x1a")


def _choose_delimiter(head: list[str]) -> str:
    """Take the delimiter that splits the most lines into one same number of cells."""

    def agreeing(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            widths.update(map(len, csv.reader(head, delimiter=delimiter, skipinitialspace=True)))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;|,", key=agreeing)
    filled = sum(1 for line in head if line.strip())
    if 2 * agreeing(best) < filled < 2 * agreeing(" ") and agreeing(best) < 2:
        return " "
    return best if agreeing(best) else ","


def _rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    # Strict parsing catches a quote that never closes, but would also refuse a space after one.
    padding = re.compile(rf'" +(?=[{delimiter}\n]|$)')
    trimmed = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quoted cell is not closed properly, or a cell is too long "
            f'({error}). Write a quote inside a quoted cell as "".'
        ) from error
