"""The file of `regem check --data`, as `check_solver` or `check_em` takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np

from regem_cvx.checks.em.check import MODELS
from regem_cvx.checks.solver.storage import stored
from regem_cvx.cli import data_file
from regem_cvx.cli.options import option
from regem_cvx.cli.terminal import say
from regem_cvx.designs import require_small
from regem_cvx.display import non_defaults, printable
from regem_cvx.tables import Format, Selection, read_sparse, sparse_format

# The penalties and models that have no response, and whether each allows gaps.
MATRICES = {"completion": True} | {
    name: m.has_gaps for name, m in MODELS.items() if "y" not in m.data
}


@dataclass(frozen=True)
class OwnData:
    heading: ClassVar = "Your own data"

    data: Annotated[
        Path | None, option("Check on this table or, for a solver, LIBSVM or Matrix Market file.")
    ] = None
    responses: Annotated[
        list[str] | None,
        option("The response's column, or for a sparse matrix its file. Repeatable.", "--target"),
    ] = None
    columns: data_file.Columns = None
    ignore: data_file.Ignore = None

    @property
    def files(self) -> list[Path]:
        """The files that may be read."""
        paths = [self.data, *map(Path, self.responses or ())]
        return [path for path in paths if path and path.exists()]

    def read(self, kind: str, reading: data_file.Reading) -> tuple[Any, list[str]]:
        """The data for that penalty or model, if there are any, and Python that reads the same."""
        if self.data is None:
            if non_defaults(self) or non_defaults(reading):
                raise ValueError("the options for reading a table apply only with --data")
            return None, []
        wanted = reading.with_gaps(Selection(None, self.columns or (), self.ignore or ()))
        arguments = self.data, kind, self.responses or [], wanted, reading.form
        return read(*arguments), [_lines(*arguments)]


def read(
    file: str | Path, kind: str, targets: Sequence[str], wanted: Selection, form: Format
) -> Any:
    """(A, b), for that penalty or model; or a matrix alone, with NaN where it is unseen."""
    path = Path(file)
    if kind in MATRICES and targets:
        raise ValueError(f"for {kind} the whole file is the matrix; leave out --target")
    if len(targets) > 1 and kind != "multi-task":
        raise ValueError("several targets need --penalty multi-task")
    if sparse := sparse_format(path):
        if wanted != Selection() or form != Format():
            raise ValueError(f"the options for reading a table do not apply to a {sparse} file")
        if kind in MODELS:
            raise ValueError(f"for {kind}, --data must be a table, not a {sparse} file")
        return _sparse(path, targets, kind == "completion")
    if kind in MATRICES:
        wanted = replace(wanted, needs_target=False, allows_gaps=MATRICES[kind])
        return data_file.read(path, wanted, form).X
    first, others = next(iter(targets), None), targets[1:]
    columns = [*wanted.columns, *others] if wanted.columns else ()
    table = data_file.read(path, replace(wanted, target=first, columns=columns), form)
    if not others:
        return table.X, table.y
    if unknown := [name for name in others if name not in table.features]:
        raise ValueError(f"--target {unknown[0]!r} is none of the other columns of numbers")
    tasks = np.isin(table.features, others)
    return table.X[:, ~tasks], np.c_[table.y, table.X[:, tasks]]


def _lines(file: Path, kind: str, targets: Sequence[str], *options: Selection | Format) -> str:
    """Python that reads the same."""
    words = [repr(str(file)), repr(kind), repr(list(targets))]
    for settings in options:
        fields = ", ".join(f"{name}={value!r}" for name, value in non_defaults(settings).items())
        words.append(f"{type(settings).__name__}({fields})")
    return f"from {__name__} import Format, Selection, read\ndata = read({', '.join(words)})"


def _sparse(path: Path, targets: Sequence[str], completion: bool) -> Any:
    notes: list[str] = []
    A, b = read_sparse(path, targets, notes, needs_target=not completion)
    if completion:
        notes.append("The entries that the file stores are the seen ones.")
    for note in notes:
        say(f"note: {printable(note)}", err=True)
    if not completion:
        return stored(A, "csr"), b  # as the readers of scikit-learn and scipy give it
    require_small(A.shape[0] * A.shape[1], f"completing {path.name}")
    M, seen = np.full(A.shape, np.nan), A.tocoo()
    M[seen.row, seen.col] = seen.data
    return M
