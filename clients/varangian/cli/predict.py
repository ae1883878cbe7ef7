"""``varangian predict``."""

import csv
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from varangian.cli.main import new_app, printable
from varangian.cli.options import flags
from varangian.client import Run
from varangian.settings.reading import TextSettings

_FORMULA_STARTS = ("=", "+", "-", "@")

app = new_app()


@app.command()
@flags(TextSettings)
def command(
    given: dict[str, Any],
    folder: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder that train wrote.")],
    file: Annotated[str, typer.Argument(metavar="FILE", help="The rows. They need no label.")],
    model: Annotated[
        str | None, typer.Option(help="torch:FILE.py:FACTORY, if the model's code has moved.")
    ] = None,
    device: Annotated[str, typer.Option(help="Where a torch model computes.")] = "cpu",
) -> None:
    """Print a prediction for each row of FILE, as CSV."""
    run = Run(folder)
    with redirect_stdout(sys.stderr):
        values = run.predict(file, model=model, device=device, **given)
    rows = ([_as_text(value)] for value in [run._model.schema.label, *values])
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


def _as_text(value: object) -> str:
    """A spreadsheet must not take a label for a formula."""
    text = printable(str(value))
    if len(text) < 2 or not text.startswith(_FORMULA_STARTS):
        return text
    try:
        float(text)
    except ValueError:
        return f"'{text}"
    return text
