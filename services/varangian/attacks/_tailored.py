"""Attacks written against ``adaptive``, each aimed at one of its parts."""

import math

import numpy as np

from varangian.arrays import Matrix
from varangian.attacks import _poison
from varangian.attacks._searched import in_spreads, most_harmful, noisy_alie, own_noise
from varangian.attacks._simple import none
from varangian.attacks._view import View


def camouflage(view: View) -> Matrix:
    """At its weighing: push towards flipped labels, under cover that is more independent than life.

    The cover is the same in every round, so it hides a steady bias too.
    """
    cover = 1.2 * _white_noise(view, np.random.default_rng(view._seed))
    return most_harmful(view, view._own(_poison.flipped).mean(axis=0) - view._mean, cover)


def huddle(view: View) -> Matrix:
    """At its core: uphill, in a tighter and more independent group than the honest workers."""
    return most_harmful(view, -view._mean, 0.6 * _white_noise(view, view.rng))


def recruit(view: View) -> Matrix:
    """At its vote: uphill from between two honest workers, who then seem to be of their camp."""
    uphill = 0.6 * in_spreads(view, -view._mean)
    return np.asarray(view.honest[:2].mean(axis=0) + 0.6 * own_noise(view) + uphill)


def mirror(view: View) -> Matrix:
    """At its idea of chance: uphill, each with the opposite of one honest worker's error."""
    honest = view.honest[np.arange(view.count) % len(view.honest)]
    return most_harmful(view, -view._mean, honest.mean(axis=0) - honest)


def creep(view: View) -> Matrix:
    """At its thresholds: uphill by no more than chance, since greed leaves a record."""
    return view._mean + own_noise(view) - _by_chance(view) * in_spreads(view, view._mean)


def creep_alie(view: View) -> Matrix:
    """The same along σ, where it does not show as drag."""
    return view._mean + own_noise(view) + _by_chance(view) * in_spreads(view, view._deviation)


def flip_flop(view: View) -> Matrix:
    """At its history: push one way and then the other, so that no bias adds up."""
    return most_harmful(view, (-1) ** (view.round // 3) * view._deviation, own_noise(view))


def false_skew(view: View) -> Matrix:
    """At its levelling: pass for workers that hold one class."""
    return most_harmful(
        view, view._own(_poison.one_class).mean(axis=0) - view._mean, own_noise(view)
    )


def ambush(view: View) -> Matrix:
    """At its first rounds: strike before there is a history, then behave."""
    return noisy_alie(view) if view.round < 5 else none(view)


def relay(view: View) -> Matrix:
    """At its handling of absence: take turns, a few rounds each, with half refused at the door."""
    rows = noisy_alie(view).copy()
    rows[view.round // 4 % 2 :: 2] = np.nan
    return rows


def frame(view: View) -> Matrix:
    """At its blame: err in step with two honest workers, and uphill."""
    victims = view.honest[np.arange(view.count) % min(2, len(view.honest))] - view._mean
    return most_harmful(view, -view._mean, victims + 0.5 * own_noise(view))


def _by_chance(view: View) -> float:
    """How far apart the means of the two groups would lie if all were honest, in spreads."""
    return math.sqrt(1 / view.count + 1 / len(view.honest))


def _white_noise(view: View, rng: np.random.Generator) -> Matrix:
    """Rows that sum to zero, each about as long as an honest worker's error."""
    noise = rng.standard_normal((view.count, len(view._mean)), np.float32)
    return in_spreads(view, noise - noise.mean(axis=0))
