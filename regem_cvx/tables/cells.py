"""Rows of cells, numbered as the user's editor numbers them, and the limits on a file's size."""

import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 10_000_000

Cell = str | float
Rows = dict[int, list[Cell]]


class Uncomputed(str):
    """A formula with no result. It stays as its text, so it passes for neither a gap nor a 0."""


def require_file(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        raise ValueError("it is not a plain file" if path.exists() else "there is no such file")
    if path.stat().st_size > max_bytes:
        raise ValueError(f"it is larger than the limit of {max_bytes:,} bytes")


def require_few(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"it has more than the limit of {MAX_CELLS:,} cells")


def require_unpackable(
    archive: zipfile.ZipFile, names: Iterable[str], max_bytes: int = MAX_UNPACKED_BYTES
) -> None:
    if sum(archive.getinfo(name).file_size for name in names) > max_bytes:
        raise ValueError(f"it unpacks to over the limit of {max_bytes:,} bytes")


@contextmanager
def unpacking(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open an xlsx or npz file. Any damage becomes a ValueError."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except ValueError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own for a damaged file
        raise ValueError(f"it is not a readable xlsx or npz file ({error})") from None
