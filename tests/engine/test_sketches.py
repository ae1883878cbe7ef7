import numpy as np

from varangian.codecs.buffer import DenseBuffer
from varangian.engine.influence import folded
from varangian.engine.recent import Recent


def test_rows_in_a_file_get_the_same_sketches_as_rows_in_memory(tmp_path):
    rows = np.random.default_rng(0).standard_normal((5, 10_007), np.float32)
    buffer = DenseBuffer(rows.shape[1], 0, tmp_path)
    buffer.reserve(len(rows))
    buffer.rows[:] = rows
    assert np.array_equal(folded(buffer.rows, 1021, seed=1), folded(rows, 1021, seed=1))


def test_a_workers_recent_means_do_not_depend_on_who_else_answered():
    rng, steady, changing = np.random.default_rng(0), None, None
    for round in range(5):
        sketches = rng.standard_normal((2, 50), np.float32)
        steady = Recent.of(steady, ["a", "b"], sketches, seed=1)
        changing = Recent.of(changing, ["a", f"b{round}"], sketches, seed=1)
    assert np.array_equal(steady.means[0], changing.means[0])
    assert (steady.streaks.tolist(), changing.streaks.tolist()) == ([5, 5], [5, 1])
