"""Solve a group-lasso path with adelie, in adelie's own environment: python adelie_worker.py DIR

DIR holds path.npz. Each line of input is a tolerance and a screening rule. The answer is the CPU
time on one line of output, and the coefficients in DIR/betas.npy.
"""

import sys
import time
from pathlib import Path

import adelie
import numpy as np


def main(folder: Path) -> None:
    with np.load(folder / "path.npz") as path:
        A, b, starts, lams = (path[name] for name in ("A", "b", "starts", "lams"))
    same_problem = {"penalty": np.ones(len(starts)), "intercept": False, "early_exit": False}
    for line in sys.stdin:
        tol, rule = line.split()
        options = {"tol": float(tol), "screen_rule": rule, "max_iters": 10**7}
        began = time.process_time()
        response = adelie.glm.gaussian(b)
        state = adelie.grpnet(
            A,
            response,
            groups=starts,
            lmda_path=lams,
            progress_bar=False,
            **same_problem,
            **options,
        )
        seconds = time.process_time() - began
        np.save(folder / "betas.npy", state.betas.toarray())
        print(seconds, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
