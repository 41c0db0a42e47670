"""What all folders of problems share: a manifest, and arrays as CSV."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from regem_cvx.files import to_json, write_text
from regem_cvx.inputs import Array

NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,63}")


def write(
    folder: Path, manifest: dict[str, Any], problems: Mapping[str, Mapping[str, Any]]
) -> None:
    """Write each problem's arrays, replacing no file. The manifest is last, to mark a whole."""
    files = {
        f"problems/{name}/{key}.csv": _csv(array)
        for name, arrays in problems.items()
        for key, array in arrays.items()
    }
    files["manifest.json"] = to_json(manifest) + "\n"
    existing = {name for name in files if (folder / name).exists()}
    for name in sorted(existing):
        if (folder / name).read_text("utf-8", "replace") != files[name]:
            raise ValueError(
                f"{folder / name} exists and differs from what would be written, and answers "
                "may depend on it; export to a new folder"
            )
    (folder / "answers").mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        if name not in existing:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_text(folder / name, text)


@contextmanager
def reading(folder: Path) -> Iterator[dict[str, Any]]:
    """The manifest. Whatever goes wrong in using it is reported as a fault of the folder."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise ValueError(f"{folder} has no manifest.json; give a folder that `regem export` made")
    try:
        yield json.loads(path.read_bytes())
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = f"the manifest lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"cannot use {path}: {reason}") from None


@contextmanager
def unchanged(name: str) -> Iterator[None]:
    """Around the reading of one problem."""
    if not NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not the name of a problem")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"problems/{name} has changed since it was exported: {error}") from None


def read(folder: Path, name: str, key: str) -> Array:
    lines = (folder / "problems" / name / f"{key}.csv").read_text("utf-8-sig").split()
    return np.array([line.split(",") for line in lines], dtype=np.float64)


def _csv(values: Any) -> str:
    """One row a line; a vector is a column. repr gives the fewest digits that read back exactly."""
    rows = np.reshape(values, (len(values), -1)).tolist()
    return "".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", "NaN")
