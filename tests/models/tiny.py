"""Tiny random Hugging Face models, and easy tasks in the few words that they know."""

import json

import numpy as np
import pandas as pd
import torch
import transformers
from tokenizers import Tokenizer, models, pre_tokenizers, processors

WORDS = {
    "bad": ["awful", "dull", "poor"],
    "good": ["fine", "great", "lovely"],
    "none": ["the", "film", "was"],
}
ORDINARY = [word for words in WORDS.values() for word in words]
VOCABULARY = ["<s>", "<pad>", "</s>", "<unk>", "<end>", "user", "assistant", *WORDS, *ORDINARY]
STARS = {"bad": 100.0, "none": 200.0, "good": 300.0}
TEMPLATE = (
    "{% for m in messages %}<s> {{ m.role }} {{ m.content }} <end> {% endfor %}"
    "{{ '<s> assistant ' if add_generation_prompt }}"
)

_SIZES = {"hidden_size": 16, "intermediate_size": 32, "num_attention_heads": 2}
_USUAL = _SIZES | {"num_hidden_layers": 1, "max_position_embeddings": 40}
_GROUPED = _USUAL | {"num_key_value_heads": 2}
_BART = {"d_model": 16, "max_position_embeddings": 40, "init_std": 0.2, "dropout": 0.0} | {
    f"{side}_{size}": value
    for side in ("encoder", "decoder")
    for size, value in {"layers": 1, "attention_heads": 2, "ffn_dim": 32}.items()
}
_T5 = {"d_model": 16, "d_kv": 8, "d_ff": 32, "num_layers": 1, "num_heads": 2, "dropout_rate": 0.0}
ENCODER, DECODER, BOTH = "AutoModelForMaskedLM", "AutoModelForCausalLM", "AutoModelForSeq2SeqLM"

FAMILIES = {
    "bert": (ENCODER, _USUAL),
    "roberta": (ENCODER, _USUAL),
    "distilbert": (ENCODER, {"dim": 16, "hidden_dim": 32, "n_layers": 1, "n_heads": 2}),
    "deberta-v2": ("AutoModel", _USUAL | {"pooler_hidden_size": 16}),
    "electra": (ENCODER, _USUAL | {"embedding_size": 16}),
    "fnet": (ENCODER, {"hidden_size": 16, "intermediate_size": 32, "num_hidden_layers": 1}),
    "xlnet": (DECODER, {"d_model": 16, "d_inner": 32, "n_layer": 1, "n_head": 2}),
    "gpt2": (DECODER, {"n_embd": 16, "n_layer": 1, "n_head": 2, "n_positions": 40}),
    "llama": (DECODER, _GROUPED),
    "gpt_neox": (DECODER, _USUAL),
    "bart": (BOTH, _BART),
    "mbart": (BOTH, _BART | {"decoder_start_token_id": 2}),
    "t5": (BOTH, _T5 | {"decoder_start_token_id": 1}),
}
"""The class that each checkpoint is saved from, as that family's are published, and its sizes."""


def tokenizer(*, wraps=False, **options):
    """One that ``wraps`` puts each text between <s> and </s>."""
    inner = Tokenizer(models.WordLevel({word: n for n, word in enumerate(VOCABULARY)}, "<unk>"))
    inner.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    if wraps:
        ends = [("<s>", 0), ("</s>", 2)]
        inner.post_processor = processors.TemplateProcessing(
            "<s> $A </s>", "<s> $A </s> $B </s>", ends
        )
    special = {"bos_token": "<s>", "pad_token": "<pad>", "eos_token": "</s>", "unk_token": "<unk>"}
    return transformers.PreTrainedTokenizerFast(
        tokenizer_object=inner, additional_special_tokens=["<end>"], **special | options
    )


def save(folder, family, *, saved_as=None, sizes=None, **tokenizer_options):
    """Give the model's name for ``--model``."""
    kind, usual = FAMILIES[family]
    shared = {"vocab_size": len(VOCABULARY), "initializer_range": 0.2}
    ids = {"bos_token_id": 0, "pad_token_id": 1, "eos_token_id": 2}
    config = transformers.AutoConfig.for_model(family, **shared | ids | usual | (sizes or {}))
    torch.manual_seed(0)
    getattr(transformers, saved_as or kind).from_config(config).save_pretrained(folder)
    inputs = ["input_ids", "token_type_ids" if family == "fnet" else "attention_mask"]
    options = {"wraps": kind != DECODER, "model_input_names": inputs} | tokenizer_options
    tokenizer(**options).save_pretrained(folder)
    return f"hf:{folder}"


def reviews(count=120):
    """Each has from three to six words, all of its label's kind."""
    rng = np.random.default_rng(0)
    labels = rng.choice([*WORDS], count)
    texts = [" ".join(rng.choice(WORDS[label], rng.integers(3, 7))) for label in labels]
    return pd.DataFrame({"review": texts, "label": labels})


def ratings(count=120):
    rows = reviews(count)
    return rows.assign(label=rows.label.map(STARS) + np.random.default_rng(0).normal(size=count))


def instructions(count=120):
    """The completion is the prompt's kind, and then a word that follows from that."""
    rows = reviews(count)
    answers = [f"{label} {WORDS[label][0]}" for label in rows.label]
    return pd.DataFrame({"prompt": rows.review, "completion": answers})


def opened_labeller(folder):
    """Give a function of a text, by the recipe in the docs."""
    labels = dict(enumerate(json.loads((folder / "labels.json").read_text())))
    words = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForSequenceClassification.from_pretrained(
        folder, id2label=labels, pad_token_id=words.pad_token_id
    ).eval()

    def answer(*texts):
        [logits] = model(**words(*texts, return_tensors="pt")).logits
        return logits.item() if len(labels) == 1 else labels[logits.argmax().item()]

    return answer
