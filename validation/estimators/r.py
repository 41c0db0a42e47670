"""Run a peer that is written in R."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from regem_cvx.inputs import Array


@cache
def installed(package: str) -> bool:
    """Whether R is on the path and has `package`."""
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run(package: str, program: str, table: Array) -> Array:
    """The numbers that `program` prints, given `table` as the data frame d."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "d.csv", table, delimiter=",")
        setup = f"suppressMessages(library({package})); set.seed(0); d <- read.csv('d.csv', FALSE)"
        (Path(folder) / "peer.R").write_text(f"{setup}\n{program}\n")
        printed = subprocess.check_output(["Rscript", "peer.R"], cwd=folder)
    return np.array(printed.split(), dtype=float)


def timed(package: str, call: str, result: str, table: Array) -> Array:
    """The CPU seconds that `call` takes, and `result`, an expression in its value `fit`."""
    program = f"t <- system.time(fit <- {call}); cat(t[1] + t[2], format({result}, digits = 12))"
    return run(package, program, table) if installed(package) else np.full(2, np.nan)
