"""Makes the file that ``varangian trace`` reads."""

from dataclasses import replace

from varangian.arrays.seeds import generator
from varangian.closing.base import ClosingStep, Ending
from varangian.engine.budget import trace_sample
from varangian.engine.influence import Trace
from varangian.storage import trace_file


def _trace(ending: Ending) -> Ending:
    weights = ending.engine.objective.weights(ending.trained) if ending.is_distilled else {}
    traces = trace_file.Traces([*map(_trace_of, ending.members)], weights)
    return replace(ending, files={trace_file.NAME: trace_file.to_bytes(traces)})


def _trace_of(ending: Ending) -> Trace | None:
    engine, state = ending.engine, ending.state
    if state.influence is None:
        return None
    sample = trace_sample(state.round * engine.algorithm.batch_size)
    fisher = engine.objective.fisher(state.parameters, generator(engine.seed, "fisher"), sample)
    return Trace(state.influence, fisher)


TRACE = ClosingStep(
    _trace,
    "preparing the trace",
    "varangian trace cannot be used on this run.",
    wanted=lambda ending: any(p.influence and p.influence.workers for p in ending.state.parts),
)
