"""The trial before a pretrained model is used, and the check of what is saved of it."""

import json

import numpy as np
import pytest
import torch
import transformers
from safetensors.torch import load_file, save_file

from tests.models import tiny
from tests.services import varangian
from varangian.client import Run, train
from varangian.data.examples import Batch
from varangian.data.reading import from_arrays
from varangian.data.schema import Needs, Schema
from varangian.data.torch_items import boxed
from varangian.errors import InputError, RunError
from varangian.models.catalogue import build_model
from varangian.models.hugging_face import adapter, export, trial, uses
from varangian.models.spec import ModelSpec
from varangian.tasks.custom import Custom

PLAIN_TEXT = Schema(Custom(), "continuation", (), text="text")
REVIEWS = from_arrays(tiny.reviews(), None).derive_schema(Needs(text=True))
OTHER_CPU = {"ATEN_CPU_CAPABILITY": "default"}


def fit(rows, name, out, **settings):
    usual = {"workers": 0, "rounds": 6, "step_size": 0.02, "in_process": True}
    return train(rows, model=name, out=out / "run", **usual | settings)


def outputs(model, texts):
    return model.outputs(model.initial(0), {}, boxed(texts))


def decoder_of_bart(folder):
    return tiny.save(folder, "bart", saved_as=tiny.DECODER, sizes={"is_encoder_decoder": False})


@pytest.mark.parametrize(
    ("family", "layer"),
    [
        ("bert", "pooler.dense"),
        ("deberta-v2", "pooler.dense"),
        ("bart", "classification_head.out_proj"),
        ("t5", "classification_head.dense"),
    ],
)
def test_lora_trains_and_saves_every_new_layer(tmp_path, family, layer):
    rows = tiny.reviews()
    run = fit(rows, tiny.save(tmp_path / "base", family), tmp_path, lora=4)
    assert [key for key in load_file(run.folder / "model.safetensors") if layer in key]
    answer = tiny.opened_labeller(run.folder / "pretrained")
    assert [*map(answer, rows.review)] == run.predict(rows)


@pytest.mark.parametrize("lora", [None, 4])
@pytest.mark.parametrize("family", ["bert", "gpt2"])
def test_saved_regressor_answers_in_the_labels_units(tmp_path, family, lora):
    rows = tiny.ratings()
    run = fit(rows, tiny.save(tmp_path / "base", family), tmp_path, lora=lora)
    answer = tiny.opened_labeller(run.folder / "pretrained")
    assert [*map(answer, rows.review[:9])] == pytest.approx(run.predict(rows[:9]), abs=0.01)
    if not lora:
        [found] = transformers.pipeline("text-classification", run.folder / "pretrained")("fine")
        assert found["score"] == pytest.approx(run.predict(["fine"])[0], abs=0.01)


def test_regressor_with_no_bias_at_all_says_what_to_add(tmp_path):
    run = fit(tiny.ratings(), tiny.save(tmp_path / "base", "llama"), tmp_path)
    offset = json.loads((run.folder / "pretrained/offset.json").read_text())
    assert any(f"Add {offset:.7g}" in warning for warning in run.summary.warnings)
    answer = tiny.opened_labeller(run.folder / "pretrained")
    assert answer("fine") + offset == pytest.approx(run.predict(["fine"])[0], abs=0.01)


@pytest.mark.parametrize(
    ("rows", "undone"),
    [
        (tiny.reviews(), (adapter, "unusual_layers", lambda new: [])),
        (tiny.ratings(), (export, "_to_own_units", lambda *_: ({}, 0))),
    ],
    ids=["new-layers", "units"],
)
def test_folder_that_answers_otherwise_fails_the_run_and_is_kept(
    tmp_path, monkeypatch, rows, undone
):
    monkeypatch.setattr(*undone)
    with pytest.raises(RunError, match="pretrained is not the model that was trained: for the"):
        fit(rows, tiny.save(tmp_path / "base", "bert"), tmp_path, lora=4)
    run = Run(tmp_path / "run")
    assert run.summary.state == "failed"
    assert (run.folder / "pretrained/adapter_model.safetensors").exists()
    assert len(run.predict(rows)) == len(rows)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda key, value: {f"_orig_mod.{key}": value}, "_orig_mod.* was not used"),
        (lambda key, value: {} if "query.weight" in key else {key: value}, "1 of its .* not there"),
        (lambda key, value: {key: value[:5] if "word_e" in key else value}, "has another shape"),
    ],
    ids=["prefixed", "one-missing", "misshapen"],
)
def test_checkpoint_that_does_not_load_is_refused(tmp_path, damage, message):
    name, file = tiny.save(tmp_path, "bert", saved_as="AutoModel"), tmp_path / "model.safetensors"
    damaged = {k: v.clone() for pair in load_file(file).items() for k, v in damage(*pair).items()}
    save_file(damaged, file, {"format": "pt"})
    with pytest.raises(InputError, match=f"did not load.*{message}"):
        build_model(ModelSpec(name, lora=2), REVIEWS)


def test_adapter_is_refused_as_a_base_model(tmp_path):
    run = fit(tiny.reviews(), tiny.save(tmp_path / "base", "bert"), tmp_path, lora=2, rounds=1)
    with pytest.raises(InputError, match=r"is an adapter.*--init RUN"):
        build_model(ModelSpec(f"hf:{run.folder}/pretrained", lora=2), REVIEWS)


def test_encoder_decoder_is_refused_for_plain_text(tmp_path):
    with pytest.raises(InputError, match="encoder-decoder can learn prompts and completions"):
        build_model(ModelSpec(tiny.save(tmp_path, "bart")), PLAIN_TEXT)


def test_model_whose_own_loss_does_not_shift_labels_learns_nothing_from_noise(tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "noise.txt").write_text(" ".join(rng.choice(tiny.ORDINARY, 20_000)))
    run = fit(tmp_path / "noise.txt", decoder_of_bart(tmp_path / "base"), tmp_path, rounds=30)
    assert run.summary.loss == pytest.approx(np.log(len(tiny.ORDINARY)), abs=0.2)


def test_trial_catches_labels_that_are_not_shifted(tmp_path, monkeypatch):
    monkeypatch.setattr(uses.Writing, "_next_tokens", lambda use, labels: labels)
    with pytest.raises(InputError, match="would learn to copy"):
        build_model(ModelSpec(tiny.save(tmp_path, "gpt2")), PLAIN_TEXT)


def unshifted(outputs, targets):
    return torch.nn.functional.cross_entropy(outputs.logits.transpose(1, 2), targets)


def test_trial_catches_a_users_loss_that_does_not_shift(tmp_path):
    with pytest.raises(InputError, match="A --loss of your own must"):
        build_model(ModelSpec(tiny.save(tmp_path, "gpt2"), f"{__file__}:unshifted"), PLAIN_TEXT)


@pytest.mark.parametrize(
    ("family", "side"), [("bert", "left"), ("gpt2", "left"), ("xlnet", "right"), ("fnet", "right")]
)
def test_rows_outputs_do_not_depend_on_its_batch(tmp_path, family, side):
    model = build_model(ModelSpec(tiny.save(tmp_path, family, padding_side=side)), REVIEWS)
    texts = ["fine", "the film was dull the film was poor"]
    np.testing.assert_allclose(outputs(model, texts)[0], outputs(model, texts[:1])[0], atol=1e-5)


def test_language_models_loss_does_not_depend_on_the_side_that_its_tokenizer_pads(tmp_path):
    batch, losses = Batch(boxed(["fine film", "the film was dull"]), np.zeros(2)), []
    for side in ("left", "right"):
        name = tiny.save(tmp_path / side, "llama", padding_side=side)
        model = build_model(ModelSpec(name), PLAIN_TEXT)
        losses.append(model.evaluate(model.initial(0), {}, [batch], None))
    assert losses[0] == losses[1]


@pytest.mark.parametrize(
    ("family", "words", "misread"),
    [("bert", 38, False), ("roberta", 36, False), ("roberta", 36, True), ("xlnet", 512, False)],
)
def test_text_is_cut_at_the_most_that_the_model_takes(
    tmp_path, monkeypatch, family, words, misread
):
    if misread:
        monkeypatch.setattr(trial, "_stated_limit", lambda use, module: 40)
    model = build_model(ModelSpec(tiny.save(tmp_path, family)), REVIEWS)
    texts = [" ".join(["the"] * count + ["fine"] * 99) for count in (words - 1, words, words + 9)]
    seen, cut, longer = outputs(model, texts)
    assert np.allclose(cut, longer, atol=1e-6)
    assert not np.allclose(seen, cut, atol=1e-5)


def test_pair_of_texts_is_learnt_from_both(tmp_path):
    rows = tiny.reviews().assign(longer=[*tiny.reviews().review[::-1] + " the film was the film"])
    run = fit(rows, tiny.save(tmp_path / "base", "bert"), tmp_path, rounds=60, step_size=0.01)
    assert run.summary.accuracy > 0.9
    assert run.predict([("fine great fine", "dull poor dull the film was the film")]) == ["good"]
    with pytest.raises(InputError, match="takes pairs of texts"):
        run.predict(["fine"])


@pytest.mark.slow
def test_lora_run_takes_a_worker_and_predicts_on_another_kind_of_cpu(site):
    tiny.reviews().to_csv(file := site.folder / "reviews.csv", index=False)
    name = tiny.save(site.folder / "base", "bert", saved_as="AutoModel")
    site.server("--data", file, "--allow", name)
    inside = ["env", *map("=".join, OTHER_CPU.items())]
    site.worker("other", "--data", file, "--allow", name, inside=inside)
    run = train(
        server=site.client(), model=name, lora=2, workers=1, rounds=2, out=site.folder / "run"
    )
    assert run.summary.workers[0].rounds_answered == 2
    done = varangian("predict", run.folder, file, env=OTHER_CPU)
    assert done.stdout.split()[1:] == run.predict(file), done.stderr


def test_weights_of_another_base_model_are_refused(tmp_path):
    spec = ModelSpec(tiny.save(tmp_path / "one", "bert", saved_as="AutoModel"), lora=2)
    other = tiny.save(
        tmp_path / "two", "bert", saved_as="AutoModel", sizes={"initializer_range": 1.0}
    )
    model = build_model(spec, REVIEWS)
    with pytest.raises(InputError, match="not the base model"):
        build_model(ModelSpec(other, lora=2), REVIEWS).from_tensors(
            model.to_tensors(model.initial(0), {})
        )
