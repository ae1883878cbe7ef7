"""Attacks on a training session. To write one, see :class:`View`."""

from varangian.attacks._view import View

__all__ = ["View"]
