"""From a text file to rows of cells: its encoding, its delimiter and its quotation marks."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from regem_cvx.tables.cells import Rows, require_few
from regem_cvx.tables.numbers import is_number

DELIMITERS = "\t;|, "  # on a tie the earlier wins, since commas and spaces occur inside cells too
CONTROL = re.compile(r"[\x00\x02-\x08\x0e-\x19]")
COMMENT = re.compile(r"# (?!of )")  # "# of rooms" is a name
MARKS = {  # UTF-32 first, since its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unicode_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes have its mark, or the zeros of unmarked UTF-16."""
    for mark, name in MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return None


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every kind of line end as a newline."""
    guess = unicode_encoding(data[:200]) or "utf-8"
    if guess in MARKS.values():  # a mark is no guess
        encoding = encoding or guess
    try:
        text = data.decode(encoding or guess)
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try cp1252 or utf-8") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"it is not {encoding} text; pass the right --encoding") from None
        text = data.decode("utf-8", "replace")
        lost = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) > 2 * lost:  # most accents are UTF-8
            notes.append(f"The file is UTF-8 but for {lost} byte(s), which were read as \ufffd.")
        else:
            notes.append("The file is not UTF-8, so was read as Windows-1252; see --encoding.")
            text = data.decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if len(CONTROL.findall(text[:1000])) > min(20, len(text) / 10):
        raise ValueError("it is a binary file, not text; save it as CSV or xlsx")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"row {row} has a zero byte, so is not text; save it as CSV or xlsx")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The one that cuts the most of the first rows into equally many cells, two or more."""

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for row in islice(_reader(text, delimiter), 200))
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
    text = decode(path.read_bytes(), encoding, notes)
    if declared := re.match(r'"?sep=([^\n"])"?(?=\n)', text):  # Excel's hint
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    rows = split(text, delimiter)
    if delimiter == " " and not _is_even(rows):  # write.table(na="") leaves a gap between spaces
        exact = split(re.sub(r'("[^"]*")| ', lambda found: found[1] or "\t", text), "\t")
        rows = exact if _is_even(exact) else rows
    return rows | _opening_comments(rows, delimiter), delimiter


def _is_even(rows: Rows) -> bool:
    """Whether all rows are as wide as the first, or all have one cell more."""
    first, *others = [len(row) for row in rows.values()] or [0]
    return set(others) in ({first}, {first + 1})


def _opening_comments(rows: Rows, delimiter: str) -> Rows:
    """Each as a title, or the last as the header, which is where numpy.savetxt puts it."""
    lines = ((number, delimiter.join(map(str, row))) for number, row in rows.items())
    comments = dict(takewhile(lambda line: COMMENT.match(line[1]), lines))
    found: Rows = {number: [line] for number, line in comments.items() if delimiter == " "}
    below = next(islice(rows.values(), len(comments), None), [])
    if comments and any(map(is_number, below)):
        number, line = comments.popitem()
        mark, *others = map(str, rows[number])
        as_cut = others if delimiter == " " else [mark[2:], *others]
        for names in (as_cut, re.split(r"[,;\s]+", line[2:].strip())):
            if len(names) == len(below):
                return found | {number: [name.strip(" ,;") for name in names]}
    return found


def split(text: str, delimiter: str) -> Rows:
    """The rows that are not blank."""
    if delimiter == " ":
        text = re.sub(r" (?=\n|$)", "", re.sub(" +", " ", text))
    require_few(text.count(delimiter) + text.count("\n"))
    text = re.sub(rf'" +(?=[{re.escape(delimiter.strip(" "))}\n]|$)', '"', text)
    reader, number = _reader(text, delimiter, strict=True), 1  # an open quote swallows rows
    rows: Rows = {}
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}; check its quotation marks") from None
    return rows
