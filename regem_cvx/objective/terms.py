"""The names by which an objective declares its loss and its scaling."""

from collections.abc import Callable

# Each loss: its formula, and how many times ‖r‖²/(2n) it is.
LOSSES: dict[str, tuple[str, Callable[[float], float]]] = {
    "half-mean": ("||r||^2/(2n)", lambda n: 1.0),
    "mean": ("||r||^2/n", lambda n: 2.0),
    "half-sum": ("||r||^2/2", lambda n: n),
    "sum": ("||r||^2", lambda n: 2 * n),
}
# Each spread of a column: its name, whether it is about the mean, and what divides the squares.
SPREADS: dict[bool | str, tuple[str, bool, Callable[[float], float]]] = {
    True: ("standard deviation", True, lambda n: n),
    "sample": ("sample standard deviation", True, lambda n: n - 1 if n > 1 else n),
    "rms": ("root mean square", False, lambda n: n),
    "norm": ("norm", False, lambda n: 1.0),
}
