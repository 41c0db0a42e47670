"""Files too large to hold as cells: their limits, and their text a block at a time."""

import bz2
import gzip
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from regem_cvx.tables.text import unicode_encoding

MAX_ENTRIES = 50_000_000
MAX_SIDE = 10_000_000
MAX_BYTES = 2_000_000_000  # packed or unpacked
BLOCK = 1 << 20  # characters

OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}


def require_within(shape: Sequence[int], entries: int) -> None:
    if max(shape) > MAX_SIDE:
        raise ValueError(f"it has more than the limit of {MAX_SIDE:,} rows or columns")
    if entries > MAX_ENTRIES:
        raise ValueError(f"it has more than the limit of {MAX_ENTRIES:,} stored entries")


def open_text(path: Path) -> io.TextIOWrapper:
    """The file unpacked and decoded, with every kind of line end read as a newline."""
    opener = OPENERS.get(path.suffix.lower(), open)
    with opener(path, "rb") as file:
        encoding = unicode_encoding(file.read(200))
    return opener(path, "rt", encoding=encoding or "utf-8-sig", errors="replace")


def blocks(file: io.TextIOWrapper) -> Iterator[str]:
    """The rest of the text, in pieces that hold whole lines."""
    room = MAX_BYTES
    while block := file.read(BLOCK):
        block += file.readline(room)
        room -= len(block)
        if room < 0:
            raise ValueError(f"it unpacks to over the limit of {MAX_BYTES:,} bytes")
        yield block
