"""Write files whole or not at all, and never damage what is there."""

import io
import json
import math
import os
import stat
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

FIGURE_TYPES = (
    ".png",
    ".pdf",
    ".svg",
    ".svgz",
    ".eps",
    ".ps",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".webp",
)


def require_safe_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, an output that has no folder or would overwrite a file in use.

    `outputs` maps the name of each option to its path. A folder among `inputs` stands for the
    files that it holds now.
    """
    files = (file for path in inputs for file in (path.rglob("*") if path.is_dir() else [path]))
    taken = {_identity(file): f"the input {file}" for file in files}
    for option, path in outputs.items():
        if path is None:
            continue
        if path.is_dir():
            raise ValueError(f"{option} {path} is a folder; name a file")
        if not path.parent.is_dir():
            raise ValueError(f"{option} {path}: there is no folder {str(path.parent)!r}")
        if path.exists() and not path.is_file():  # a pipe or a device holds nothing to lose
            continue
        if _identity(path) in taken:
            raise ValueError(f"{option} {path} would overwrite {taken[_identity(path)]}")
        taken[_identity(path)] = f"the output of {option}"


def require_figure_type(option: str, path: Path | None) -> None:
    """Refuse, before any work, a name that `write_figure` has no format for."""
    if path is not None and path.suffix.lower() not in ("", *FIGURE_TYPES):
        raise ValueError(f"{option} must end in one of {', '.join(FIGURE_TYPES)}")


def _identity(path: Path) -> object:
    """The same for every name of one file, whether or not the file exists yet."""
    try:
        found = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return found.st_dev, found.st_ino


def is_stored(path: Path) -> bool:
    """Whether `path` is a plain file, and not just a name for where the program's output goes."""
    return path.is_file() and not any(_is_open_as(path.stat(), stream) for stream in (1, 2))


def write_bytes(path: str | Path, data: bytes) -> None:
    """Write `data` atomically, through any symbolic link, keeping the file's mode and owner.

    What cannot be swapped for a new file is written in place: a pipe, a device, a file with
    several hard links, and a file in a read-only folder.
    """
    try:
        _write(Path(path), data)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error


def _write(path: Path, data: bytes) -> None:
    target = Path(os.path.realpath(path))
    try:
        old = path.stat()
    except FileNotFoundError:
        return _swap(target, data, None)
    for descriptor in filter(lambda descriptor: _is_open_as(old, descriptor), (1, 2)):
        with open(descriptor, "wb", closefd=False) as stream:  # opening it anew would empty it
            stream.write(data)
        return None
    plain = stat.S_ISREG(old.st_mode) and old.st_nlink == 1
    if plain and os.access(target, os.W_OK) and os.access(target.parent, os.W_OK):
        return _swap(target, data, old)
    path.write_bytes(data)
    return None


def _is_open_as(file: os.stat_result, descriptor: int) -> bool:
    with suppress(OSError):
        return os.path.samestat(file, os.fstat(descriptor))
    return False


def _swap(target: Path, data: bytes, old: os.stat_result | None) -> None:
    scratch = target.with_name(f".{uuid.uuid4().hex}")
    scratch.touch(0o600 if old else 0o666, exist_ok=False)
    try:
        scratch.write_bytes(data)
        if old:
            with suppress(OSError, AttributeError):  # needs the right to, and Windows has no chown
                os.chown(scratch, old.st_uid, old.st_gid)
            scratch.chmod(stat.S_IMODE(old.st_mode))
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    """Write `text` as UTF-8, in the way of `write_bytes`."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_figure(path: str | Path, figure: Any, dpi: int = 120) -> None:
    """Save a matplotlib figure in the format that the suffix names, or as PNG if there is none."""
    image = io.BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower() or "png", dpi=dpi)
    write_bytes(path, image.getvalue())


def to_json(document: Any) -> str:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(document), indent=2, allow_nan=False)
