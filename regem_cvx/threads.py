"""Keep numpy's and scipy's BLAS threads from fighting over the cores.

Their wheels each bundle an OpenBLAS, whose idle threads spin for a while. Code that alternates
between the two then runs several times slower than on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg

_in_charge = threading.Lock()  # held by the one caller who will restore the setting


@cache
def _scipys_own_blas() -> list[Any]:
    """Empty where scipy shares numpy's, as under conda."""
    from threadpoolctl import ThreadpoolController

    home = str(Path(scipy.__file__).resolve().parent)  # also the start of "scipy.libs"
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in libraries if library.filepath.startswith(home)]


@contextmanager
def serial_scipy() -> Iterator[None]:
    """Run scipy's own BLAS on one thread inside the block. numpy's keeps all of its threads."""
    if not _in_charge.acquire(blocking=False):
        yield
        return
    before = []
    try:
        for library in _scipys_own_blas():
            before.append((library, library.get_num_threads()))
            library.set_num_threads(1)
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)
        _in_charge.release()
