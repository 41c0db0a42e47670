"""The options of every command that reads a table of data."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

from regem_cvx.cli.options import option
from regem_cvx.cli.terminal import say
from regem_cvx.display import printable
from regem_cvx.tables import Dataset, Format, Selection, read_dataset
from regem_cvx.tables.numbers import TEXT_ADVICE

Target = Annotated[str | None, option("The column of the response.")]
Columns = Annotated[list[str] | None, option("The features, as a,b,c. Default: all.")]
Ignore = Annotated[list[str] | None, option("Columns to leave out, as a,b,c.")]


@dataclass(frozen=True)
class Reading:
    heading: ClassVar = "Reading a table"

    missing: Annotated[
        list[str] | None, option("A code for a gap, such as -999. Repeatable.", metavar="CODE")
    ] = None
    drop_incomplete: Annotated[
        bool, option("Leave out rows with gaps that cannot be used.", "--drop-incomplete")
    ] = False
    header_row: Annotated[int | None, option("The row of column names; 0 for none.", min=0)] = None
    last_row: Annotated[
        int | None, option("The table's last row, if totals or notes follow.", min=1)
    ] = None
    decimal: Annotated[str | None, option("The decimal mark, . or , where it is unclear.")] = None
    encoding: Annotated[str | None, option("The code page of a file that is not Unicode.")] = None
    sheet: Annotated[str | None, option("The sheet of a workbook that has several.")] = None

    @property
    def form(self) -> Format:
        return Format(self.encoding, self.decimal, self.header_row, self.sheet, self.last_row)

    def with_gaps(self, wanted: Selection) -> Selection:
        """`wanted`, with what these options say about gaps."""
        codes = (*wanted.missing, *(self.missing or ()))
        return replace(wanted, missing=codes, drop_incomplete=self.drop_incomplete)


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
