"""What the text of a cell can mean: a gap, a number in some country's spelling, or a date."""

from typing import Literal, TypeAlias

import polars as pl

Decimal: TypeAlias = Literal[".", ","]

GAP_MARKS = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
NUMBER_GAP_MARKS = GAP_MARKS | {"none", "-", "–", "—", ".", "-nan"}
"""Among numbers these are gaps too. Among words they may be meant."""

_CURRENCY = "[$€£¥₹]"
_LOOKALIKES = dict(zip("０１２３４５６７８９．，＋－−–", "0123456789.,+---", strict=True))
_SPACERS = r"\s'’"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"(?i)^([a-z]+day,? )?("
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?:\d\d(:[\d.]+)?"
    rf"|\d\d?\w*\.?[- ]{_MONTH}\.?[- ,]+\d+|{_MONTH}\.? \d\d?\w*,? \d+"
    r")([T ,]|$)"
)


def is_gap(cells: pl.Series) -> pl.Series:
    """Mark the cells that stand for a missing number."""
    return cells.str.to_lowercase().is_in(list(NUMBER_GAP_MARKS))


def is_date(cells: pl.Series) -> pl.Series:
    return cells.str.contains(_DATE)


def has_unit(cells: pl.Series) -> pl.Series:
    """Mark the cells that are a number followed by the unit that is commonest here, as in 4 kg."""
    units = cells.str.extract(r"^[+-]?\d[\d.,]*\s*([\p{L}°][\p{L}/²³]{0,7})$")
    return units.is_in(units.drop_nulls().mode().head(1).to_list()).fill_null(False)


def is_number(cells: pl.Series) -> pl.Series:
    """Mark the cells that are a number with either decimal mark."""
    found = cells.cast(pl.Float64, strict=False).is_not_null()
    if found.all():
        return found
    return found | parse(cells, ".").is_not_null() | parse(cells, ",").is_not_null()


def parse(cells: pl.Series, decimal: Decimal) -> pl.Series:
    """Read numbers as spreadsheets show them: 1,234.5 or (12) or 7% or $3. The rest is null."""
    if decimal == ".":
        plain = cells.cast(pl.Float64, strict=False)
        if plain.null_count() == (cells == "").sum():
            return plain
    grouping = f"[{',' if decimal == '.' else '.'}{_SPACERS}]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({grouping}\d{{3}})+|[1-9]\d?({grouping}\d\d)+{grouping}\d{{3}})"
    # Only one currency is dropped: amounts in two cannot be compared.
    if signs := cells.str.extract(_CURRENCY, 0).drop_nulls().head(1).to_list():
        cells = cells.str.replace(rf"\s*[{signs[0]}]\s*", "")
    text = (
        cells.str.replace_many(_LOOKALIKES)
        .str.replace(r"^'", "")
        .str.replace(r'^="(.*)"$', "${1}")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace(r"^([\d.,]+)-$", "-${1}")
        .str.replace(r"\s*%$", "e-2")
    )
    valid = text.str.contains(rf"^[+-]?{whole}([{decimal}]\d*)?([eE][+-]?\d+)?$")
    digits = text.str.replace_all(grouping, "").str.replace(",", ".", literal=True)
    return digits.cast(pl.Float64, strict=False).set(~valid, None)


def decimal_shown(cells: pl.Series) -> Decimal | None:
    """Find the decimal mark from cells that read only one way: 1.5 does, and 1.500 does not."""
    marked = cells.filter(cells.str.contains("[.,]"))
    for part in (marked.head(1000), marked):
        if part.is_empty():
            break
        points, commas = parse(part, ".").count(), parse(part, ",").count()
        if points != commas:
            return "." if points > commas else ","
    return None
