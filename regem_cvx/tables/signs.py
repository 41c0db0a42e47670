"""Numbers that a spreadsheet has formatted: percentages, money, and TRUE and FALSE."""

import re
from collections.abc import Callable, Sequence

from regem_cvx.tables.cells import Cell

TRUTH = {"true": 1.0, "false": 0.0}
SIGN = r"%|[A-Z]{0,2}[$¢-¥฿₠-₿￥]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł|Kč"
AMOUNT = r"[-+−]?[.,]?\d([\d.,'’\s]*\d)?"
SIGNED = [  # accountants put a debt in brackets, and write nothing as a dash
    re.compile(rf"(?P<minus>[-+−(]?)\s*(?P<sign>{SIGN})\s*(?P<amount>{AMOUNT}|-)(?P<end>\)?)"),
    re.compile(rf"(?P<sign>{SIGN})\s*(?P<minus>\()(?P<amount>{AMOUNT})(?P<end>\))"),
    re.compile(rf"(?P<minus>\(?)(?P<amount>{AMOUNT}|-)\s*(?P<sign>{SIGN})(?P<end>\)?)"),
]
HAS_SIGN = re.compile(rf"{SIGN}|(?i:true|false)")
WITHOUT_NUMBERS = str.maketrans("", "", "0123456789.,-")
ENGLISH = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+")


def unsigned(cell: Cell) -> tuple[Cell, str]:
    """A cell without its percent or currency sign, and that sign."""
    if isinstance(cell, float) or cell.lower() in TRUTH:
        return cell if isinstance(cell, float) else TRUTH[cell.lower()], ""
    found = next(filter(None, (form.fullmatch(cell) for form in SIGNED)), None)
    if found is None or (found["minus"] == "(") != (found["end"] == ")"):
        return cell, ""
    if found["amount"] == "-":
        return cell if found["sign"] == "%" else 0.0, found["sign"]
    return found["minus"].replace("(", "-") + found["amount"], found["sign"]


def without_signs(
    column: Sequence[Cell], decimal: str | None, place: Callable[[int], str]
) -> tuple[Sequence[Cell], str]:
    """A column's bare numbers, and the one sign that they have."""
    text = "".join(cell for cell in column if isinstance(cell, str))
    if not HAS_SIGN.search(text.translate(WITHOUT_NUMBERS)):  # spares plain columns the search
        return column, ""
    cells, signs = zip(*map(unsigned, column), strict=True)
    sign = next(filter(None, signs), "")
    for i, (cell, own) in enumerate(zip(cells, signs, strict=True)):
        bare = sign == "%" and not own and re.search(r"[1-9]|\de", str(cell), re.IGNORECASE)
        if bare or own not in ("", sign):
            raise ValueError(
                f"{place(i)}: {column[i]!r} is not in {sign}, as others are; use one unit"
            )
    if sign in ("$", "£", "¥") and decimal != ",":  # "$1,234" has no three decimals
        return [c.replace(",", "") if ENGLISH.fullmatch(str(c)) else c for c in cells], sign
    return cells, sign
