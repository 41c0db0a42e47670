"""`regem predict`: apply a saved fit to new rows."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from regem_cvx.cli import data_file
from regem_cvx.cli.fitted.outcome import Outcome
from regem_cvx.cli.fitted.rows import predictions
from regem_cvx.cli.fitted.saved import load
from regem_cvx.cli.terminal import finish, reporting_errors, save, say
from regem_cvx.display import printable
from regem_cvx.files import require_safe_outputs
from regem_cvx.tables import Format


def predict(
    fit: Annotated[Path, typer.Argument(help="A document that `regem fit --json` wrote.")],
    file: Annotated[Path, typer.Argument(help="New rows, with the columns of the fit.")],
    output: Annotated[
        Path | None, data_file.option("Write the CSV to this file. Default: print it.")
    ] = None,
    drop_incomplete: data_file.DropIncomplete = False,
    header_row: data_file.HeaderRow = None,
    last_row: data_file.LastRow = None,
    decimal: data_file.Decimal = None,
    encoding: data_file.Encoding = None,
    sheet: data_file.Sheet = None,
) -> None:
    """Apply a saved fit to new rows.

    Columns are found by name, and others are ignored. Exits with 2 for bad input.
    """
    with reporting_errors():
        require_safe_outputs({"--output": output}, [fit, file])
        kind, estimator, wanted = load(fit)
        data = data_file.read(
            file,
            replace(wanted, drop_incomplete=drop_incomplete),
            Format(encoding, decimal, header_row, sheet, last_row),
            text_advice="The fit has numbers in this column",
        )
        if kind == "mlr" and data.y is None:
            note = f"With no column {wanted.target!r}, no row can be given to a component."
            say(f"note: {printable(note)}", err=True)
        text = predictions(Outcome(kind, estimator, data))
    if output is None:
        say(text.removesuffix("\n"))
    finish(True, save((output, lambda: text)))
