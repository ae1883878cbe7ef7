"""Chooses an axis's range and ticks. A position runs from 0 to 100 along it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

_STEPS = 5


class Tick(NamedTuple):
    position: float
    label: str


@dataclass(frozen=True)
class Axis:
    position: Callable[[float], float]
    ticks: list[Tick]


def linear(low: float, high: float, unit: str = "") -> Axis:
    """Cover the values, and end on round ones. A constant is shown against zero."""
    if high - low <= 1e-4 * abs(high) + 1e-300:
        low, high = (min(low, 0), max(high, 0)) if abs(high) > 1e-290 else (0, 1)
    step = _round_up((high - low) / _STEPS)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)

    def position(value: float) -> float:
        return 100 * (value / step - first) / (last - first)

    marks = [index * step for index in range(first, last + 1)]
    return Axis(position, [Tick(position(mark), f"{mark:g}{unit}") for mark in marks])


def logarithmic(low: float, high: float) -> Axis:
    """Cover positive values that lie more than a factor of ten apart."""
    step = math.ceil((math.log10(high) - math.log10(low)) / _STEPS)
    first, last = math.floor(math.log10(low) / step), math.ceil(math.log10(high) / step)

    def position(value: float) -> float:
        return 100 * (math.log10(value) / step - first) / (last - first)

    powers = [index * step for index in range(first, last + 1)]
    labels = [f"{10.0**power:g}" if abs(power) < 4 else f"1e{power}" for power in powers]
    ticks = [Tick(100 * index / (last - first), label) for index, label in enumerate(labels)]
    return Axis(position, ticks)


def of_rounds(first: int, last: int) -> Axis:
    """Place each round in the middle of an equal width. Labels count from 1."""
    count = last - first + 1
    step = round(_round_up(max(count / (_STEPS + 1), 1)))

    def position(round: float) -> float:
        return 100 * (round - first + 0.5) / count

    marks = range((first // step + 1) * step, last + 2, step)
    return Axis(position, [Tick(position(mark - 1), f"{mark}") for mark in marks])


def _round_up(step: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(step))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= step * (1 - 1e-9))
