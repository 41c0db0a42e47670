"""The options of every command that reads a table of data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from regem_cvx.cli.terminal import say
from regem_cvx.display import printable
from regem_cvx.tables import Dataset, Format, Selection, read_dataset
from regem_cvx.tables.numbers import TEXT_ADVICE


def option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **more)


Target = Annotated[str | None, option("The column of the response.")]
Columns = Annotated[list[str] | None, option("The features, as a,b,c. Default: all.")]
Ignore = Annotated[list[str] | None, option("Columns to leave out, as a,b,c.")]
DropIncomplete = Annotated[
    bool, option("Leave out rows with gaps that cannot be used.", "--drop-incomplete")
]
HeaderRow = Annotated[int | None, option("The row of column names; 0 for none.", min=0)]
LastRow = Annotated[int | None, option("The table's last row, if totals or notes follow.", min=1)]
Decimal = Annotated[str | None, option("The decimal mark, . or , where it is unclear.")]
Encoding = Annotated[str | None, option("The code page of a file that is not Unicode.")]
Sheet = Annotated[str | None, option("The sheet of a workbook that has several.")]


def read(path: Path, wanted: Selection, form: Format, text_advice: str = TEXT_ADVICE) -> Dataset:
    """Read the file, and print what was decided about it. `text_advice` is for a column of text."""
    if form.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , and not {form.decimal!r}")
    notes: list[str] = []
    try:
        data = read_dataset(path, wanted, form, notes)
    except ValueError as error:
        raise ValueError(str(error).replace(TEXT_ADVICE, text_advice)) from None
    for note in notes:
        say(f"note: {printable(note)}", err=True)
    return data
