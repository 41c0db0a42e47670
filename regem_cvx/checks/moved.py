"""Where stored pickles look for classes that now live elsewhere."""

import sys
from types import ModuleType


def keep_old_path(module: str, **classes: type) -> None:
    """Let pickles that name these classes in `module`, which is gone, load as before."""
    parts = module.split(".")
    for end in range(1, len(parts) + 1):
        name = ".".join(parts[:end])
        if name not in sys.modules:
            sys.modules[name] = ModuleType(name)
    vars(sys.modules[module]).update(classes)
