"""Open one sheet of a workbook. The others are parsed only to choose, so a large one is no bar."""

import re
import zipfile
from typing import IO, Any

from regem_cvx.tables import cells

SHEET = re.compile(r"sheet[^/]*(/[^/]*)?\.xml$")


def open_sheet(file: IO[bytes], title: str | None, notes: list[str]) -> Any:
    """The sheet with that title or, with none, the only one that has numbers."""
    book = _Book(file)
    titles = list(book.parts)
    if title is None and len(titles) == 1:
        title = titles[0]
    elif title is None and len(numeric := list(filter(book.may_have_numbers, titles))) == 1:
        title = numeric[0]
        notes.append(f"Read the sheet {title!r}, the only one with numbers.")
    if title is None or title not in titles:
        raise ValueError(f"pass --sheet with one of {', '.join(map(repr, titles))}")
    book.require_small(title)
    return book.sheet(title)


class _Book:
    """openpyxl's `load_workbook`, short of its last step, which would go through every sheet."""

    def __init__(self, file: IO[bytes]) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet

        self._reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        self._archive: zipfile.ZipFile = self._reader.archive
        names = self._archive.namelist()
        if not any(name.endswith("workbook.xml") for name in names):
            raise ValueError(
                f"it is a zip archive with {names[:3]}, and no xlsx workbook; unpack it, "
                "or save it as CSV or xlsx"
            )
        cells.require_unpackable(self._archive, [name for name in names if not SHEET.search(name)])
        self._reader.read_manifest()
        self._reader.read_strings()
        self._reader.read_workbook()
        apply_stylesheet(self._archive, self._reader.wb)
        self.parts = {
            sheet.name: link.target
            for sheet, link in self._reader.parser.find_sheets()
            if link.target in names and "chartsheet" not in link.Type
        }

    def sheet(self, title: str) -> Any:
        from openpyxl.worksheet._read_only import ReadOnlyWorksheet

        strings = self._reader.shared_strings
        page = ReadOnlyWorksheet(self._reader.wb, title, self.parts[title], strings)
        page.reset_dimensions()  # some programs state them wrongly
        return page

    def require_small(self, title: str) -> None:
        """Count the sheet's cells by their tags, since parsing too many would take minutes."""
        cells.require_unpackable(self._archive, [self.parts[title]])
        with self._archive.open(self.parts[title]) as file:
            block = file.read(1 << 22)
            prefix = re.search(rb"<(\w+:)?worksheet", block)
            tag = b"<" + ((prefix and prefix[1]) or b"") + b"c"
            count = 0
            while block:
                count += sum(block.count(tag + end) for end in (b" ", b">", b"/"))
                cells.require_few(count)
                block = file.read(1 << 22)

    def may_have_numbers(self, title: str) -> bool:
        try:
            self.require_small(title)
        except ValueError:
            return True
        return any({int, float} & set(map(type, row)) for row in self.sheet(title).values)
