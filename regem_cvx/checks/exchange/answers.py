"""Find the answers in a folder, and tell a problem that was declined from one that was missed."""

import re
from pathlib import Path

from regem_cvx.checks.calls import Answer

# The word, as R, MATLAB or a shell would save it: perhaps in quotes, or in UTF-16.
DECLINED = re.compile(rb"[^a-z0-9]*skip[^a-z0-9]*", re.IGNORECASE)


def answer_files(folder: Path, names: list[str]) -> dict[str, Path]:
    """Each problem's file or folder. A stray CSV may be a misnamed answer."""
    answers = folder / "answers"
    found: dict[str, Path] = {}
    paths = sorted(answers.glob("[!.~]*"), key=lambda path: path.suffix.lower() != ".csv")
    for path in paths:
        if path.is_dir() and not any(path.iterdir()):
            continue
        if path.stem.lower() in names:
            found.setdefault(path.stem.lower(), path)
        elif path.suffix.lower() == ".csv":
            raise ValueError(f"{path} is named after no problem; rename it, or move it away")
    if not found:
        raise ValueError(f"there are no answers in {answers}; save one for each problem")
    return found


def unanswered(path: Path | None, require_all: bool) -> Answer | None:
    """What stands for an answer that is missing or is declined; or None if there is one to read."""
    if path is None:
        return Answer(None, "unreadable" if require_all else "skipped", "no answer file")
    short = path.is_file() and path.stat().st_size < 64
    if short and DECLINED.fullmatch(path.read_bytes().replace(b"\0", b"")):
        return Answer(None, "skipped", "declined")
    return None
