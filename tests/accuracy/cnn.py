"""Trains examples/cnn.py on Fashion-MNIST over gRPC: under attack, without, and with no workers."""

import argparse
import gzip
import json
import tempfile
from pathlib import Path

import numpy as np
import torch
from safetensors import safe_open
from safetensors.torch import load_file

from examples import cnn
from varangian.client import train

RUNS = {
    "server alone": {"workers": 0},
    "8 honest workers": {"workers": 8},
    "2 of 8 under `optimal-alie`": {"workers": 8, "byzantine": 2, "attack": "optimal-alie"},
}


def plain_accuracy(weights, data):
    """Score saved weights on the test images, with nothing of Varangian's."""

    def read(name, header):
        content = gzip.decompress((data / name).read_bytes())
        return torch.tensor(np.frombuffer(content, np.uint8, offset=header))

    images = read("t10k-images-idx3-ubyte.gz", 16).view(-1, 1, 28, 28)
    labels = read("t10k-labels-idx1-ubyte.gz", 8)
    with safe_open(weights, "pt") as file:
        scaling = json.loads(file.metadata()["varangian"])["schema"]["scaling"]
    mean = torch.tensor(scaling["mean"]).view(scaling["shape"])
    net = cnn.build().eval()
    net.load_state_dict(load_file(weights))
    with torch.no_grad():
        scores = net((images - mean) / torch.tensor(scaling["scale"]))
    return (scores.argmax(dim=1) == labels).double().mean().item()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of Fashion-MNIST's .gz files")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    shared = {"model": f"torch:{cnn.__file__}:build", "seed": options.seed, "evaluate_every": 20}
    accuracies, failures = [], []
    print("| Run | Accuracy | In plain PyTorch | Suspects |\n| --- | --- | --- | --- |")
    for name, settings in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            summary = train(
                options.data, server_examples=2000, out=folder, **shared, **settings
            ).summary
            plain = plain_accuracy(Path(folder, "model.safetensors"), options.data)
        suspects = ", ".join(summary.suspects) or "none"
        print(f"| {name} | {summary.accuracy:.2%} | {plain:.2%} | {suspects} |", flush=True)
        accuracies.append(summary.accuracy)
        if abs(plain - summary.accuracy) > 1.5e-4:  # Rounding may turn one image in 10,000.
            failures.append(f"{name}: plain PyTorch disagrees")
    alone, clean, attacked = accuracies
    if attacked < clean - 0.015 or attacked <= alone:
        failures.append("the attack costs over 1.5 points, or all that the workers add")
    if failures:
        raise SystemExit("; ".join(failures))


if __name__ == "__main__":
    main()
