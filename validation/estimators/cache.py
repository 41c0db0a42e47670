"""Keep the peers' answers between runs, since they never change. Times are never kept."""

import pickle
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

folder: Path | None = None


def remembered(peer: Callable[..., Any], *arguments: Any) -> Any:
    """peer(*arguments), from `folder` if it has been asked before."""
    if folder is None:
        return peer(*arguments)
    parts = [a.tobytes() if hasattr(a, "tobytes") else repr(a).encode() for a in arguments]
    path = folder / f"{peer.__name__}-{sha256(b'/'.join(parts)).hexdigest()}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(peer(*arguments)))
    return pickle.loads(path.read_bytes())
