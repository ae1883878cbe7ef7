import pytest

from varangian.settings.defaults import with_the_data


@pytest.mark.parametrize(
    ("given", "momentum"),
    [
        ({"wire": "float32"}, 0.7),
        ({"wire": "sparse"}, 0),
        ({"wire": "sparse", "momentum": 0.3}, 0.3),
    ],
)
def test_scripts_get_momentum_unless_error_feedback_already_delays_their_moves(given, momentum):
    assert with_the_data({"algorithm": "script", **given}, trusted=0)["momentum"] == momentum
