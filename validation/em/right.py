"""Check correct programs on many seeds: ours, scikit-learn's, and those of mclust and mixtools."""

import atexit
import subprocess
import time
from collections import Counter
from functools import cache, partial

import numpy as np
from sklearn.mixture import GaussianMixture

import regem_cvx as rg
from regem_cvx.display import Table
from validation.em.programs import PROGRAMS
from validation.estimators.r import installed

SEEDS = range(20)
# R answers each line with one line: the arrays, each as its shape and its entries; or an error.
SERVER = """
suppressMessages({library(mclust); library(mixtools)})
shown <- function(a) {
  paste(toString(dim(as.array(a))), toString(sprintf("%.17g", a)), sep = ":")
}
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  text <- tryCatch({
    capture.output(parts <- suppressWarnings(eval(parse(text = line))))
    paste(sapply(parts, shown), collapse = ";")
  }, error = function(e) paste("!", gsub("\\n", " ", conditionMessage(e))))
  cat(text, "\\n"); flush(stdout())
}"""
MCLUST = """
z <- unmap(kmeans(X, K)$cluster); one <- ncol(X) == 1;
f <- me(if (one) X[, 1] else X, if (one) "{}" else "{}", z,
        control = emControl(itmax = n_iter, tol = 0));
p <- f$parameters; list(p$pro, p$mean, if (one) p$variance$sigmasq else p$variance$sigma)"""
MIXTOOLS = {
    "normalmixEM": "f <- normalmixEM(X[, 1], k = K, maxit = n_iter, epsilon = 1e-10);"
    "list(f$lambda, f$mu, f$sigma)",
    "mvnormalmixEM": "f <- mvnormalmixEM(X, k = K, maxit = n_iter, epsilon = 1e-10);"
    "list(f$lambda, simplify2array(f$mu), simplify2array(f$sigma), f$loglik)",
    "regmixEM": "f <- regmixEM(c(y), X, k = K, maxit = n_iter, epsilon = 1e-10);"
    "list(f$lambda, f$beta, f$sigma, f$loglik)",
}
# mvnormalmixEM inverts matrices for every row, so the whole battery takes it a minute.
LIMITED = {
    "normalmixEM": {"dimensions": 1},
    "mvnormalmixEM": {"dimensions": (2, 3, 4), "problems": ["k2-d2", "k2-d3", "k3-d3"]},
}


@cache
def server():
    pipe = subprocess.PIPE
    process = subprocess.Popen(["Rscript", "-e", SERVER], stdin=pipe, stdout=pipe, text=True)
    atexit.register(process.communicate)
    return process


def in_r(program, X, K, n_iter, seed, y=()):
    """The arrays that the R `program` lists."""

    def matrix(A):
        return f"matrix(c({', '.join(map(float.hex, np.ravel(A, 'F')))}), {len(A)})"

    given = f"X <- {matrix(X)}; K <- {K}; n_iter <- {n_iter}; set.seed({seed}); "
    given += f"y <- {matrix(y)}; " if len(y) else ""
    print(given, program.replace("\n", " "), file=server().stdin, flush=True)
    if (line := server().stdout.readline()).startswith("!"):
        raise RuntimeError(line[1:])
    parts = (part.replace("NA", "nan").split(":") for part in line.split(";"))
    return [
        np.array(values.split(","), float).reshape([*map(int, shape.split(","))], order="F")
        for shape, values in parts
    ]


def programs():
    """Each program's name, and the arguments of `check_em` for it."""
    for program, (model, declared) in PROGRAMS.items():
        yield program.__name__, {"em": program, "models": model, **declared}
    for kind in ("full", "tied", "diag", "spherical"):
        yield f"scikit-learn-{kind}", {"em": GaussianMixture(covariance_type=kind)}
    if not (installed("mclust") and installed("mixtools")):
        print("R with mclust and mixtools is not installed, so they are left out.")
        return
    for name, kind in {"VVV": "full", "EEE": "tied", "VVI": "diagonal", "VII": "spherical"}.items():
        em = partial(in_r, MCLUST.format(name[0], name))
        yield f"mclust-{name}", {"em": em, "models": "gaussian-mixture", "covariance": kind}
    for name, program in MIXTOOLS.items():
        em, model = partial(in_r, program), "gaussian-mixture"
        if name == "regmixEM":
            em, model = partial(regression_in_r, program), "regression-mixture"
        yield f"mixtools-{name}", {"em": em, "models": model, **LIMITED.get(name, {})}


def regression_in_r(program, X, y, K, n_iter, seed):
    return in_r(program, X, K, n_iter, seed, y)


def measure(names, seeds, verbose):
    """A table, and whether every program passes on every seed."""
    rows, failures = [], []
    for name, arguments in programs():
        if names and name not in names:
            continue
        passes, seconds, notes = 0, [], Counter()
        for seed in seeds:
            began = time.process_time()
            report = rg.check_em(**arguments, seed=seed)
            seconds.append(time.process_time() - began)
            passes += report.passed
            notes.update({note.code for note in report.notes})
            failures += [f"{name}, seed {seed}: {report!r}"] * (not report.passed)
            if verbose:
                print(f"{name}, seed {seed}: {report!r}", flush=True)
        usual = ", ".join(sorted(code for code in notes if 2 * notes[code] > len(seeds)))
        rows.append((name, passes, f"{np.median(seconds):.1f}", f"{max(seconds):.1f}", usual))
    header = ("program", f"passed, of {len(seeds)}", "median CPU s", "longest", "usual notes")
    return Table("Correct programs", header, rows, failures), not failures
