"""Deals a local run's one data set out to the machines that it stands in for."""

from dataclasses import dataclass

from varangian.data.dealing import deal, hold_out
from varangian.data.reading import read_source
from varangian.data.schema import Schema
from varangian.data.source import Source
from varangian.errors import InputError
from varangian.models.catalogue import default_model
from varangian.optim.seeds import generator
from varangian.settings.run import LOCAL_WORKERS, RunSettings


@dataclass(frozen=True)
class Deal:
    settings: RunSettings
    """With the model, the seed and the number of workers filled in."""
    schema: Schema
    trusted: Source
    test: Source
    honest: dict[str, Source]
    attackers: dict[str, Source]
    notes: list[str]


def deal_out(
    settings: RunSettings, source: Source | None = None, test: Source | None = None
) -> Deal:
    """The last F workers are the attackers."""
    if settings.attack and settings.byzantine is None:
        raise InputError(
            f"--attack {settings.attack} needs attackers. Say how many with --byzantine."
        )
    options, seed = settings.read_options(), settings.seed or 0
    workers = LOCAL_WORKERS if settings.workers is None else settings.workers
    if source is None:
        source = read_source(settings.data or "digits", options)
    notes, rng = [*source.notes, *source.guesses], generator(seed, "deal")
    if test is None and settings.test_data:
        test = read_source(settings.test_data, options)
    if test is None:
        source, test = hold_out(source, rng) if source.test is None else (source, source.test)
    else:
        notes += test.notes
    trusted, shards = deal(
        source,
        workers=workers,
        server_examples=settings.server_examples,
        split=settings.split or "iid",
        rng=rng,
    )
    schema = trusted.derive_schema()
    named = [
        (f"worker-{index:0{len(str(workers - 1))}}", shard) for index, shard in enumerate(shards)
    ]
    honest = workers - (settings.byzantine or 0)
    notes += schema.describe()
    notes.append(
        f"{len(trusted):,} examples on the server, {sum(map(len, shards)):,} on {workers} workers, "
        f"{len(test):,} held out"
    )
    filled = {"model": default_model(schema), "seed": seed, "workers": workers}
    if settings.byzantine:
        filled["attack"] = "sign-flip"
    settings = RunSettings.parse(filled | settings.given())
    if settings.byzantine:
        notes.append(
            f"Attacking with {settings.attack}: {', '.join(name for name, _ in named[honest:])}"
        )
    return Deal(settings, schema, trusted, test, dict(named[:honest]), dict(named[honest:]), notes)
