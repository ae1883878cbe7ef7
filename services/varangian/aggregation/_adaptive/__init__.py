"""The default rule. ``docs/algorithm.md`` gives each step's equation and what it is for.

Read ``adaptive`` first. In this package, the trusted gradient's parts are further rows after the
workers' rows. They help to say where the truth lies, and never get a weight.
"""

from itertools import compress

import numpy as np

from varangian.aggregation._adaptive.appeal import appeal, discrepancy, support_needed, within_noise
from varangian.aggregation._adaptive.derived import find_copies, find_derived
from varangian.aggregation._adaptive.history import DECAY, History
from varangian.aggregation._adaptive.length import with_majority_length
from varangian.aggregation._adaptive.residuals import bound_lasting, bound_lengths, residuals
from varangian.aggregation._adaptive.shared_error import excess_in, weigh_shared_error
from varangian.aggregation._geometry import median
from varangian.aggregation.context import Context, Outcome, Remark
from varangian.aggregation.sketch import finite, folding, folds_for, sampling
from varangian.aggregation.sparse import SparseRows
from varangian.aggregation.vectors import Vectors
from varangian.arrays import Mask, Matrix, Vector

_NEGLIGIBLE, _DISTRUSTED, _NEARLY_FULL = 1e-12, 0.25, 0.75
"""Weights, where 1 is full."""
_TOO_CLOSE = 0.5
"""A discrepancy, where 1 is what the trusted gradient's sampling error explains."""
_DWARFS = 4


def adaptive(vectors: Vectors, context: Context) -> Outcome:
    """μ = Σ wᵢcᵢvᵢ / Σ wᵢcᵢ, where c bounds lengths and w falls with error shared between workers.

    The trusted examples then hear an appeal against both. With no liar allowed for, μ is the mean.
    """
    count, reference, seed = len(vectors), context.reference, context.seed
    if not context.tolerated:
        even = np.full(count, 1 / count)
        return Outcome(vectors.combine(even), even, memory=context.memory)

    folds = folds_for(count, context.memory["sums"].shape[1] if "sums" in context.memory else 0)
    fold = folding(vectors.dim, seed, folds)
    squared, [sketches, sample] = vectors.survey(fold, sampling(vectors.dim, seed))
    sketches = finite(sketches)
    trusted = Vectors(reference.parts).totals(fold)[0] if reference else sketches[:0]
    history = History.recall(context.memory, context.workers, len(trusted), sketches.shape[1])
    rows = history.rows(context.workers)

    last_weights = history.weight[rows]
    voters = _voters(last_weights, history.absent)
    copies = find_copies(sketches)
    derived, plausible = find_derived(sample, copies, sketches, trusted, context.tolerated)
    if isinstance(vectors.rows, SparseRows):  # A few entries of two sizes can fit by chance.
        derived[:] = False
    least = DECAY * history.scale
    if context.own_loops:  # Their schedule may fall much faster than that.
        least = min(least, 2 * median(np.sqrt(np.vecdot(sketches, sketches))))
    cut, scale = bound_lengths(squared, voters, sketches, trusted, least)
    heard = voters & ~derived & (cut > 0)
    if not heard.any():
        heard = cut > 0

    seen = residuals(
        sketches if heard.all() else sketches[heard],
        cut[heard],
        last_weights[heard],
        trusted,
        scale,
    )
    lasting, unopposed = history.sums[rows], history.unopposed(rows)
    gram, history = history.observe(list(compress(context.workers, heard)), *seen, scale)
    cut[heard], gram = bound_lasting(cut[heard], gram, unopposed[heard])
    # Those left out use up the allowance, but one derived vector may be the liars' victim.
    found = int((voters & ~heard).sum()) - int(derived.any())
    liars = min(context.tolerated - found, (int(heard.sum()) - 1) // 2)
    full = 1 / copies.sum(axis=1)[heard]  # Copies share one weight.
    allowed, weights = np.zeros(count), np.zeros(count)
    weights[heard] = allowed[heard] = weigh_shared_error(gram, full, liars)
    apart = discrepancy(gram, allowed[heard])
    if apart < _TOO_CLOSE:  # Some workers know the trusted examples.
        between_workers = gram[: len(full), : len(full)]
        weights[heard] = allowed[heard] = weigh_shared_error(between_workers, full, liars)
        apart = discrepancy(gram, allowed[heard])
    if reference:
        # g restores nobody if it is shorter than μ, as it is once the model has fitted the trusted
        # examples. Nor if it dwarfs most vectors, as it does private workers': any long vector
        # would then seem to help.
        mean = allowed * cut / (allowed @ cut) @ sketches
        longest = _DWARFS * median(np.sqrt(np.vecdot(sketches, sketches)))
        longer = np.linalg.norm(mean) < np.linalg.norm(trusted.mean(axis=0)) < longest
        needed = support_needed(excess_in(allowed[heard], full), apart)
        bounds = allowed[heard], full if longer else allowed[heard], cut[heard], needed
        weights[heard] = appeal(gram, *bounds, reference.examples, liars)
        weights[:] = within_noise(allowed, weights, cut, sketches, trusted)
    weights *= cut
    weights[weights < _NEGLIGIBLE] = 0

    # Liars who see a worker's vector can make it follow from the rest, by bending their own.
    unforced = weights[~derived].min() >= _NEARLY_FULL
    evidence = DECAY * history.evidence[rows] + derived * np.where(plausible, -1, unforced)
    unsupported = ", and the trusted examples do not support it" if reference else ""
    findings = [
        (derived, "sent a vector that follows exactly from the other workers' vectors"),
        (~voters, "had little weight before, and would count for too much while others are absent"),
        (~heard, "is very far from the majority"),
        (copies.sum(axis=1) > 1, "sent the same vector as other workers, who may have copied it"),
        (cut < allowed, f"is far from the majority{unsupported}"),
        (heard, f"errs together with other workers{unsupported}"),
    ]
    strikes = derived & (evidence > 1)  # With few parameters, one exact fit can be chance.
    remarks = {
        row: Remark(next(why for who, why in findings if who[row]), float(strikes[row]))
        for row in np.flatnonzero(weights < weights.mean() / 2).tolist()
    }
    history = history.judged(rows, np.where(voters, weights, last_weights), evidence)
    weights /= weights.sum()
    aggregate = vectors.combine(weights)
    if context.scale_free and reference:
        aggregate = with_majority_length(aggregate, vectors, reference.gradient)
    history = history.moved(rows[heard], *_pushes(lasting, sketches, weights)[:, heard])
    return Outcome(aggregate, weights, remarks, history.memory())


def _pushes(lasting: Matrix, sketches: Matrix, weights: Vector) -> Matrix:
    """Along each worker's lasting error: all of μ, and that worker's own part in it."""
    lasting = lasting.astype(float)
    whole = lasting @ (weights @ sketches)
    return np.stack([whole, weights * (np.vecdot(lasting, sketches) - whole)])


def _voters(last_weights: Vector, absent: int) -> Mask:
    """Leave out distrusted workers, one for each absentee at most, until they are a minority."""
    count = len(last_weights)
    excess = min(2 * int((last_weights < _DISTRUSTED).sum()) - count + 1, absent, count - 1)
    voters = np.ones(count, bool)
    voters[np.argsort(last_weights, kind="stable")[: max(excess, 0)]] = False
    return voters
