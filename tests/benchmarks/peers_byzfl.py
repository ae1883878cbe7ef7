"""ByzFL's rules and stages, as chains that take an array or a tensor."""

import importlib
import importlib.util
import sys


def _aggregators():
    """Import the rules alone: the package's own ``__init__`` wants torchvision, and they do not."""
    spec = importlib.util.find_spec("byzfl")
    if spec is None:
        raise SystemExit("ByzFL is missing. `make peers` installs it.")
    sys.modules["byzfl"] = importlib.util.module_from_spec(spec)
    return importlib.import_module("byzfl.aggregators")


def byzfl_rule(name, f, radius, weiszfeld_steps=3):
    """The counterpart of one of our chains. MoNNA trusts the first row."""
    peer = _aggregators()
    counterparts = {
        "mean": peer.Average(),
        "median": peer.Median(),
        "trimmed-mean": peer.TrMean(f),
        "mean-around-median": peer.Meamed(f),
        "geometric-median": peer.GeometricMedian(T=weiszfeld_steps),
        "krum": peer.Krum(f),
        "multi-krum": peer.MultiKrum(f),
        "centered-clipping": peer.CenteredClipping(L=3, tau=radius),
        "min-diameter": peer.MDA(f),
        "smea": peer.SMEA(f),
        "monna": peer.MoNNA(f),
        "caf": peer.CAF(f),
        "nnm": peer.NNM(f),
        "bucketing": peer.Bucketing(2),
        "clip": peer.Clipping(radius),
        "arc": peer.ARC(f),
    }

    def chain(vectors):
        for part in name.split("+"):
            vectors = counterparts[part](vectors)
        return vectors

    return chain
