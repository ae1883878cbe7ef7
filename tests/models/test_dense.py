import numpy as np
import pytest

from varangian.data.examples import ArrayExamples, Batch
from varangian.data.schema import Schema
from varangian.errors import InputError
from varangian.models.catalogue import build_model, default_model
from varangian.models.interface import Layout
from varangian.models.objective import Objective
from varangian.models.scoring import score
from varangian.models.spec import ModelSpec
from varangian.models.trial import try_model
from varangian.tasks.classification import Classification
from varangian.tasks.regression import Regression

CLASSES = Schema(Classification(("a", "b", "c")), "kind", (2, 3))
NUMBER = Schema(Regression(), "price", (6,))


def batch_of(schema, rows):
    rng = np.random.default_rng(0)
    targets = rng.integers(3, size=rows) if schema.task.classes else rng.standard_normal(rows, "f")
    return Batch(rng.standard_normal((rows, *schema.input_shape), np.float32), targets)


@pytest.mark.parametrize(
    ("name", "schema"),
    [("softmax", CLASSES), ("linear", NUMBER), ("mlp:5", CLASSES), ("mlp:5,4", NUMBER)],
)
def test_gradient_matches_finite_differences(name, schema):
    model, batch = build_model(ModelSpec(name), schema), batch_of(schema, 7)
    point = np.random.default_rng(1).standard_normal(model.layout.size)

    def loss(parameters):
        return model.loss(model.outputs(parameters, {}, batch.inputs), batch.targets)

    slopes = [
        (loss(point + step) - loss(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))
    ]
    np.testing.assert_allclose(model.gradient(point, batch, 0), slopes, atol=1e-6)
    single = model.gradient(point.astype(np.float32), batch, 0)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, slopes, rtol=1e-4, atol=1e-4)


def test_huge_logits_give_a_finite_loss_and_gradient():
    model, batch = build_model(ModelSpec("softmax"), CLASSES), batch_of(CLASSES, 7)
    parameters = model.initial(0) * 1e20
    assert np.isfinite(model.gradient(parameters, batch, 0)).all()
    assert np.isfinite(model.loss(model.outputs(parameters, {}, batch.inputs), batch.targets))


def test_the_seed_decides_the_first_parameters():
    model = build_model(ModelSpec("mlp:4"), CLASSES)
    assert model.initial(1).tobytes() == model.initial(1).tobytes() != model.initial(2).tobytes()


def test_the_digest_tells_apart_layouts_of_one_size():
    assert Layout({"w": (2, 3)}).digest == Layout({"w": (2, 3)}).digest
    assert Layout({"w": (2, 3)}).digest != Layout({"w": (3, 2)}).digest


@pytest.mark.parametrize(("name", "schema"), [("softmax", CLASSES), ("linear", NUMBER)])
def test_scores_in_pieces_are_those_of_the_whole(name, schema):
    model, batch = build_model(ModelSpec(name), schema), batch_of(schema, 1300)
    parameters = 50 * model.initial(0)
    outputs = model.outputs(parameters, {}, batch.inputs)
    scores = score(model, parameters, {}, ArrayExamples(*batch), schema.task)
    assert scores["loss"] == pytest.approx(model.loss(outputs, batch.targets))
    if schema.task.classes:
        assert (scores["accuracy"], scores.get("r2")) == (
            np.mean(outputs.argmax(1) == batch.targets),
            None,
        )
    else:
        assert scores["r2"] == pytest.approx(1 - 2 * scores["loss"] / batch.targets.var(), abs=1e-5)
        assert "accuracy" not in scores


def test_a_loss_that_is_not_finite_is_no_score():
    model = build_model(ModelSpec("linear"), NUMBER)
    parameters = np.full(model.layout.size, 3e38, np.float32)
    assert "loss" not in score(
        model, parameters, {}, ArrayExamples(*batch_of(NUMBER, 50)), NUMBER.task
    )


def test_the_default_model_follows_the_data():
    table = Schema(Classification(("a", "b")), "kind", (6,))
    assert [default_model(s) for s in (CLASSES, table, NUMBER)] == ["mlp:100", "softmax", "linear"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (ModelSpec("softmx"), 'Did you mean "softmax"'),
        (ModelSpec("mlp:0"), "needs positive sizes"),
        (ModelSpec("mlp:8,"), "needs positive sizes"),
        (ModelSpec("torch:net.py"), "should be torch:FILE.py:FACTORY"),
        (ModelSpec("linear"), "Use --model softmax"),
        (ModelSpec("softmax", loss="own.py:loss"), "needs a torch: model"),
        (ModelSpec("mlp:999999999,999999999"), "too many to hold in memory"),
        (ModelSpec("mlp:999999999999,999999999999"), "too many to hold in memory"),
    ],
)
def test_a_model_that_cannot_be_built_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        build_model(spec, CLASSES).initial(0)


def test_code_named_over_the_network_runs_only_from_the_allow_list():
    spec = ModelSpec("torch:/theirs/net.py:make", loss="net.py:loss")
    own = spec.permitted(["torch:ours/net.py:make", "ours/net.py:loss"])
    assert own == ModelSpec("torch:ours/net.py:make", loss="ours/net.py:loss")
    with pytest.raises(InputError, match=r"--allow net\.py:loss"):
        spec.permitted(["ours/net.py:make"])


def test_blank_workers_send_different_vectors_after_the_same_trial():
    models, batch = [build_model(ModelSpec("blank:9"), NUMBER) for _ in "ab"], batch_of(NUMBER, 2)
    for model in models:
        try_model(Objective(model, ArrayExamples(*batch)), model.initial(0))
    first, second = (m.gradient(m.initial(0), batch, seed) for seed, m in enumerate(models, 1))
    assert not np.array_equal(first, second)
