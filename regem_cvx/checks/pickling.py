"""Send a function to a new interpreter as it stands now, and not as its files would make it.

A pickle names a module, and the new interpreter imports that afresh. Whatever the user has changed
in it since is then lost, and another function is checked than the one that was given. So the
user's own modules are copied into the pickle, and importing one of them there is refused.
"""

import pickle
import sys
import sysconfig
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

OURS = str(Path(__file__).parents[1])


def pickled(function: Callable[..., Any]) -> bytes:
    """Raises ValueError if it cannot be done."""
    import cloudpickle

    own = _own_modules(function)
    copied = [sys.modules[name] for name in own - cloudpickle.list_registry_pickle_by_value()]
    for module in copied:
        cloudpickle.register_pickle_by_value(module)
    try:
        return pickle.dumps((own, cloudpickle.dumps(function)))
    except Exception as error:
        raise ValueError(f"timeout= needs a function that can be pickled: {error}") from None
    finally:
        for module in copied:
            cloudpickle.unregister_pickle_by_value(module)


def unpickled(data: bytes, refuse: Callable[[str], object]) -> Callable[..., Any]:
    """From now on, `refuse` gets the name of any module of the user's that is imported."""
    own, body = pickle.loads(data)

    def find_spec(name: str, *_: object) -> None:
        if name in own:
            refuse(name)

    sys.meta_path.insert(0, SimpleNamespace(find_spec=find_spec))
    function = pickle.loads(body)
    names = getattr(function, "__globals__", {})
    if names.get("__name__") == "__main__":  # where a pool of its own will look for its helpers
        vars(sys.modules["__main__"]).update(names)
    return function


def _own_modules(function: Callable[..., Any]) -> set[str]:
    """The one that defines the function, and those that belong to no installed library."""
    while isinstance(function, partial):
        function = function.func
    home = function.__module__ if isinstance(function, FunctionType) else None
    own = set()
    for name, module in list(sys.modules.items()):
        names = getattr(module, "__dict__", {})
        file = names.get("__file__") or ""
        if names.get("__name__") != name or not file.endswith(".py") or file.startswith(OURS):
            continue
        installed = "-packages" in file or file.startswith(sysconfig.get_path("stdlib"))
        if name == home or not installed:
            own.add(name)
    return own - {"__main__"}
