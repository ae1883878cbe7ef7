"""Stage 2: the paper's ball, with its radius taken from the data."""

from dataclasses import dataclass

import numpy as np

from varangian.aggregation._geometry import centred
from varangian.aggregation._vectors import majority_reach
from varangian.arrays import Mask, Matrix, Vector

_RADII = 5
_LONGEST_RESIDUAL = 3


@dataclass(frozen=True)
class Ball:
    """With an honest majority, each vector inside is within six honest diameters of one of them."""

    squared_distances: Matrix
    remoteness: Vector
    """Each worker's distance from the centre, in units of the smallest radius with a majority."""
    inside: Mask

    @classmethod
    def around_majority(cls, squared_distances: Matrix, workers: int) -> "Ball":
        distances = np.sqrt(squared_distances[:workers, :workers])
        reach = majority_reach(distances)
        radius = reach.min()
        centre = np.lexsort((np.minimum(distances, _RADII * radius).sum(axis=1), reach))[0]
        from_centre = distances[centre]
        if len(squared_distances) > workers:
            # When honest workers are absent, liars can be the majority. They may not then shut out
            # those who agree with the server better than they do.
            to_server = np.sqrt(squared_distances[workers, :workers])
            from_centre = np.where(to_server < to_server[centre] / 2, 0, from_centre)
        remoteness = from_centre / max(radius, 1e-150)
        return cls(squared_distances, remoteness, remoteness <= _RADII)

    def residuals(self, sketches: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """The Gram matrix, sketches and lengths about the majority's mean, in typical residuals.

        Long residuals are capped, so that one wild round cannot flood the history.
        """
        majority, share = self.remoteness <= 1, np.zeros(len(sketches))
        share[: len(majority)] = majority / majority.sum()
        gram = centred(-self.squared_distances / 2, share)
        lengths = np.sqrt(np.maximum(gram.diagonal(), 0))
        typical = max(float(np.median(lengths[: len(self.inside)])), 1e-150)
        scale = 1 / np.maximum(typical, lengths / _LONGEST_RESIDUAL)
        # Rounding in a huge vector's distances can swamp its inner products with the others.
        most = np.outer(lengths, lengths)
        gram = gram.clip(-most, most) * scale[:, None] * scale

        sketches = sketches - share @ sketches
        sketched = np.sqrt(np.vecdot(sketches, sketches))
        return (
            gram,
            sketches / np.maximum(typical, sketched / _LONGEST_RESIDUAL)[:, None],
            lengths[: len(self.inside)] / typical,
        )
