"""Why each worker lost weight, and how much that should count against it.

Liars can copy an honest worker, or err in step with it. So company alone costs weight but is never
a strike: a strike always needs something wrong with the worker's own vector.
"""

import numpy as np

from varangian.aggregation._adaptive.ball import Ball
from varangian.aggregation._adaptive.copies import Copies
from varangian.aggregation._adaptive.weighing import Weighing
from varangian.aggregation._context import Remark
from varangian.arrays import Matrix

_WILD = 10
_OPPOSED = -0.8


def remarks(sketches: Matrix, ball: Ball, copies: Copies, weighing: Weighing) -> dict[int, Remark]:
    credit, copied = weighing.credit, copies.count > 1
    mean = credit @ sketches
    opposed = sketches @ mean < _OPPOSED * np.linalg.norm(sketches, axis=1) * np.linalg.norm(mean)
    down = credit < 0.5

    findings = [
        (copied & opposed, Remark("sent the same reversed vector as other workers", 1)),
        (copies.made_up, Remark("sent the same made-up vector as other workers", 0.25)),
        (ball.remoteness > _WILD, Remark("very far from the majority", 0.25)),
        (opposed & down, Remark("points against the majority", 0.15)),
        (~ball.inside, Remark("far from the majority")),
        (copied & down, Remark("sent the same vector as other workers, who may have copied it")),
        (down & (weighing.company > 0.1), Remark("errs together with other workers")),
        (down, Remark("errs more than the others")),
    ]
    return {int(row): remark for rows, remark in findings[::-1] for row in np.flatnonzero(rows)}
