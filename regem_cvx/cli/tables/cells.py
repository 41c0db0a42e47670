"""From a text file or a workbook to rows of cells, numbered as the user's editor numbers them."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

from regem_cvx.files import marked_encoding

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 10_000_000
DELIMITERS = "\t;|, "  # on a tie the earlier wins, since commas and spaces occur inside cells too

Cell = str | float
Rows = dict[int, list[Cell]]


def _require_few(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"it has more than the limit of {MAX_CELLS:,} cells")


def require_small_archive(path: Path) -> None:
    """Refuse an xlsx or npz file that unpacks to too much."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or marked_encoding(data)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try cp1252 or utf-8") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"it is not {encoding} text; pass the right --encoding") from None
        notes.append("The file is not UTF-8, so names were read as Windows-1252; see --encoding.")
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError("it is not text; save it as CSV, TSV, xlsx or npz")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _split(text: str, delimiter: str, strict: bool = False) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The one that cuts the most of the first rows into equally many cells, two or more."""

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for row in islice(_split(text, delimiter), 200))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    lines = [line for line in text[:100_000].splitlines()[:200] if line.strip()]
    lone = all(re.fullmatch(r"\s*[^\s,;|]+(,\d+)?\s*", line) for line in lines[1:])
    if lone and "," not in "".join(lines[:1]):  # one column, perhaps with decimal commas
        return "\t"
    best = max(DELIMITERS[:-1], key=agreement)
    return " " if 2 * agreement(best) < agreement(" ") else best


def text_rows(path: Path, encoding: str | None, notes: list[str]) -> tuple[Rows, str]:
    """The rows that are not blank, and the delimiter."""
    text = _decode(path.read_bytes(), encoding, notes)
    if declared := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):  # Excel's hint
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    if delimiter == " ":
        text = re.sub(r" (?=\r|\n|$)", "", re.sub(" +", " ", text))
    _require_few(text.count(delimiter) + text.count("\n"))
    text = re.sub(rf'" +(?=[{re.escape(delimiter.strip(" "))}\r\n]|$)', '"', text)
    reader, number = _split(text, delimiter, strict=True), 1  # an open quote swallows rows
    rows: Rows = {}
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}; check its quotation marks") from None
    return rows, delimiter


def workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> Rows:
    """The rows of one sheet that are not blank, padded to one width."""
    import openpyxl

    rows: Rows = {}
    with warnings.catch_warnings(), path.open("rb") as first, path.open("rb") as second:
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        values = openpyxl.load_workbook(first, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(second, read_only=True)
        for page in (*values.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # some programs state them wrongly
        sheet = _choose_sheet(values.worksheets, sheet, notes)
        pairs = zip(values[sheet].values, formulas[sheet].values, strict=True)
        for number, (row, typed) in enumerate(pairs, start=1):
            _require_few((len(rows) + 1) * len(row))
            cells = [_cell(value, source) for value, source in zip(row, typed, strict=True)]
            if any(cell != "" for cell in cells):
                rows[number] = cells
    width = max(map(len, rows.values()), default=0)
    _require_few(width * len(rows))
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _choose_sheet(pages: list[Any], sheet: str | None, notes: list[str]) -> str:
    titles = [page.title for page in pages]
    if sheet is None and len(pages) == 1:
        return titles[0]
    if sheet is None:
        numeric = [
            p.title for p in pages if any({int, float} & set(map(type, r)) for r in p.values)
        ]
        if len(numeric) == 1:
            notes.append(f"Read the sheet {numeric[0]!r}, the only one with numbers.")
            return numeric[0]
    if sheet is None or sheet not in titles:
        raise ValueError(f"pass --sheet with one of {', '.join(map(repr, titles))}")
    return sheet


def _cell(value: Any, source: Any) -> Cell:
    """A formula that was never computed stays as its text, so it cannot pass for a gap."""
    if type(value) in (int, float):
        return float(value)
    return str(next((item for item in (value, source) if item is not None), "")).strip()
