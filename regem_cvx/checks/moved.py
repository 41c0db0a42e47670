"""Where stored pickles look for classes that now live elsewhere."""

import sys
from types import ModuleType


def keep_old_path(module: str, **classes: type) -> None:
    """Let pickles that name these classes in `module`, which is gone, load as before."""
    vars(sys.modules.setdefault(module, ModuleType(module))).update(classes)
