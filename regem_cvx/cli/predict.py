"""`regem predict`: apply a saved fit to new rows."""

from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.cli import data_file
from regem_cvx.cli.fitted.outcome import Outcome
from regem_cvx.cli.fitted.rows import predictions
from regem_cvx.cli.fitted.saved import load
from regem_cvx.cli.options import option
from regem_cvx.cli.terminal import finish, reporting_errors, save, say
from regem_cvx.display import printable
from regem_cvx.files import require_safe_outputs


def predict(
    fit: Annotated[Path, typer.Argument(help="A document that `regem fit --json` wrote.")],
    file: Annotated[Path, typer.Argument(help="New rows, with the columns of the fit.")],
    output: Annotated[Path | None, option("Write the CSV to this file. Default: print it.")] = None,
    *,
    reading: data_file.Reading,
) -> None:
    """Apply a saved fit to new rows.

    Columns are found by name, and others are ignored. The fit's codes for gaps hold here too.
    Exits with 2 for bad input.
    """
    with reporting_errors():
        require_safe_outputs({"--output": output}, [fit, file])
        kind, estimator, wanted = load(fit)
        data = data_file.read(
            file,
            reading.with_gaps(wanted),
            reading.form,
            text_advice="The fit has numbers in this column",
        )
        if kind == "mlr" and data.y is None:
            note = f"With no column {wanted.target!r}, no row can be given to a component."
            say(f"note: {printable(note)}", err=True)
        text = predictions(Outcome(kind, estimator, data))
    if output is None:
        say(text.removesuffix("\n"))
    finish(True, save((output, lambda: text)))
