"""Rules that turn many workers' vectors into one, even when some of the workers lie."""

from varangian.aggregation._catalogue import make_rule
from varangian.aggregation._rule import Aggregate, Rule

__all__ = ["Aggregate", "Rule", "make_rule"]
