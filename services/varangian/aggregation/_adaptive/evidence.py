"""Why each worker lost weight, and how much that should count against it.

Liars can copy an honest worker, or err in step with it. So company alone costs weight but is never
a strike: a strike always needs something wrong with the worker's own vector.
"""

import numpy as np

from varangian.aggregation._adaptive.ball import Ball
from varangian.aggregation._adaptive.copies import Copies
from varangian.aggregation._adaptive.levelling import Levelled
from varangian.aggregation._adaptive.weighing import Weighing
from varangian.aggregation._context import Remark
from varangian.arrays import Mask, Matrix, Vector

_WILD = 10
_WILD_WHEN_LEVELLED = 4
_OPPOSED = 0.8
_MANY_DIMENSIONS = 64


def remarks(
    levelled: Levelled, ball: Ball, copies: Copies, weighing: Weighing
) -> dict[int, Remark]:
    credit, copied = weighing.credit, copies.count > 1
    opposed = _opposed(levelled.raw_sketches, credit)
    # An unusual mix of labels can point backwards, and in few dimensions so can anything.
    contrary = opposed & _opposed(levelled.sketches[: len(credit)], credit)
    contrary &= bool(len(levelled.basis)) and levelled.sketches.shape[1] >= _MANY_DIMENSIONS
    wild = ball.remoteness > (_WILD_WHEN_LEVELLED if len(levelled.basis) else _WILD)
    down = credit < 0.5

    findings = [
        (copied & opposed, Remark("sent the same reversed vector as other workers", 1)),
        (copies.made_up, Remark("sent the same made-up vector as other workers", 0.25)),
        (wild, Remark("very far from the majority", 0.25)),
        (contrary & down, Remark("points against the majority", 0.15)),
        (~ball.inside, Remark("far from the majority")),
        (copied & down, Remark("sent the same vector as other workers, who may have copied it")),
        (down & (weighing.company > 0.1), Remark("errs together with other workers")),
        (down, Remark("errs more than the others")),
    ]
    return {int(row): remark for rows, remark in findings[::-1] for row in np.flatnonzero(rows)}


def _opposed(sketches: Matrix, credit: Vector) -> Mask:
    mean = credit @ sketches
    return np.asarray(
        sketches @ mean < -_OPPOSED * np.linalg.norm(sketches, axis=1) * np.linalg.norm(mean)
    )
