"""The table of docs/own-loop.md: ten scripts over gRPC, with no model or rows at the server."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file

from tests.scripts import fashion
from varangian.attacks.catalogue import ATTACKS, trigger_of
from varangian.client import train
from varangian.data.reading import read_source

SITES, LIARS, ROWS = 10, 3, 20_000
NEED_EXAMPLES = {"none", "false-skew", "overfit", *filter(trigger_of, ATTACKS)}
EVERY_ATTACK = [*(name for name in ATTACKS if name not in NEED_EXAMPLES), "false-buffers:-1e6"]


def halved(source):
    images = source.inputs[source.rows].reshape(-1, 1, 14, 2, 14, 2).mean((3, 5), np.float32)
    return (images / 255 - 0.286) / 0.353, source.strata().astype(np.int64)


class Job:
    def __init__(self, folder, rows, test, seed=0):
        self.folder, self.test, self.runs = folder, [*map(torch.tensor, test)], 0
        np.savez(folder / "all.npz", x=rows[0], y=rows[1])
        self.sites = [folder / f"site-{number}.npz" for number in range(SITES)]
        for number, file in enumerate(self.sites):
            np.savez(file, x=rows[0][number::SITES], y=rows[1][number::SITES])
        torch.manual_seed(seed)
        save_file(fashion.build().state_dict(), folder / "start.safetensors")

    def load(self, path):
        (net := fashion.build()).load_state_dict(load_file(path))
        return net

    @torch.no_grad()
    def score(self, net):
        answers = torch.cat([net.eval()(part).argmax(1) for part in self.test[0].split(500)])
        return 100 * (answers == self.test[1]).double().mean().item()

    def alone(self):
        net = self.load(self.folder / "start.safetensors")
        fashion.fit(net, self.folder / "all.npz", range(fashion.EPOCHS))
        return self.score(net)

    def together(self, **settings):
        self.runs += 1
        run = train(
            script=f"{fashion.__file__} {{site}}",
            init=self.folder / "start.safetensors",
            site=self.sites,
            rounds=fashion.EPOCHS,
            deadline=600,
            out=self.folder / f"run-{self.runs}",
            **settings,
        )
        honest = {file.stem for file in self.sites[: SITES - settings.get("byzantine", 0)]}
        assert not honest.intersection(run.summary.suspects), "An honest site was accused."
        return self.score(self.load(run.folder / "model.safetensors"))


def main(data, *attacks):
    source = read_source(data)
    with tempfile.TemporaryDirectory() as folder:
        job = Job(Path(folder), [part[:ROWS] for part in halved(source)], halved(source.test))
        alone, mean, clean = job.alone(), job.together(rule="mean"), job.together()
        print(f"One machine {alone:.1f}, the plain mean {mean:.1f}, the defaults {clean:.1f}")
        scores = {}
        for attack in attacks or EVERY_ATTACK:
            scores[attack] = job.together(byzantine=LIARS, attack=attack)
            print(f"{attack}: {scores[attack]:.1f}", flush=True)
    missed = mean - clean > 0.3 or alone - clean > 1.5 or clean - min(scores.values()) > 1.5
    sys.exit("A mark was missed." if missed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
