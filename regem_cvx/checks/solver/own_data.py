"""A user's own data: how they are read and handed over, and the range of λ to check them at."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.checks.solver.certified import is_large
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.storage import class_of, design_of
from regem_cvx.designs import MAX_ENTRIES, is_sparse
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import as_number
from regem_cvx.mstep import MStep
from regem_cvx.objective import Translation
from regem_cvx.regularizers import geometry_of

# On large data with structure, λ falls until it is this far below λ_max and pulls this many blocks
# from zero. Below that, a right solver needs minutes for each answer.
DEPTH, CROWD = 1 / 40, 2000


def unpacked(data: Any, names: list[str]) -> tuple[tuple[Any, ...], set[float]]:
    """The arrays of these names, and any values of λ that follow them."""
    several = tuple | list if len(names) > 1 else tuple
    items = data if isinstance(data, several) else [data]
    if len(items) not in (len(names), len(names) + 1):
        plain = f"({', '.join(names)})" if len(names) > 1 else names[0]
        raise ValueError(
            f"data must be {plain}, or ({', '.join(names)}, lam) to add values of lam of your own"
        )
    lams = {as_number("lam", lam) for lam in np.ravel(items[len(names) :]).tolist()}
    return tuple(items[: len(names)]), lams


def handed_over(A: Any, designs: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """The design in which the solver gets A and, if A is sparse, a remark that says so."""
    if not is_sparse(A):
        return designs[0], ()
    own = design_of(A)
    declared = [design for design in designs if design not in ("C", "F")]
    if declared:
        design = own if {own, own[:3]}.intersection(declared) else declared[0]
        how = f"as a {class_of(design)}"
    elif math.prod(A.shape) > MAX_ENTRIES:
        design = own
        how = f"as a {class_of(own)}, since it is too large to write out"
    else:
        design = designs[0]
        name = own[:3]
        how = f'as a dense array. To keep it sparse, pass designs="{name}", or --design {name}'
    return design, (f"The solver was given the sparse A {how}.",)


def named(row: Row, lam: float) -> Row:
    return replace(row, name=f"lam={lam:.12g}")


def lam_range(given: Translation) -> set[float]:
    """From near λ_max down to where every column can matter."""
    top = given.step.lam_max * given.factor
    if not top:
        raise ValueError("the answer for this data is 0 at every lam, so it can test nothing")
    least = _least_fraction(given.step)
    count = 6 + min(round(-math.log10(least)), 14)
    return {float(f"{lam:.3g}") for lam in top * np.geomspace(0.8, least, count)}


def _least_fraction(step: MStep) -> float:
    """The smallest λ to try, over λ_max."""
    sizes = step.loss.column_sizes
    least = (1e-3 if step.loss.rows > step.size else 1e-2) * sizes[sizes > 0].min() / sizes.max()
    if not is_large(step):
        return float(least)
    if not isinstance(blocks := geometry_of(step.regularizer, step.shape), Blocks):
        return float(least) if step.loss.dense else DEPTH
    pulls = np.sort(blocks.pulls(step.gradient(np.zeros(step.shape)).ravel()))
    if min(len(pulls), step.loss.rows) < CROWD:
        return float(least)
    return float(max(least, min(DEPTH, pulls[-CROWD] / pulls[-1])))
