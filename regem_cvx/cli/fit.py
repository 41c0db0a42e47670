"""`regem fit`: fit a model to a user's file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from regem_cvx.cli import data_file
from regem_cvx.cli.fitted import rows
from regem_cvx.cli.fitted.document import document
from regem_cvx.cli.fitted.outcome import Outcome
from regem_cvx.cli.fitted.summary import candidates, data_rows, estimates, standard_errors
from regem_cvx.cli.fitted.verification import verify as verify_steps
from regem_cvx.cli.options import option
from regem_cvx.cli.terminal import finish, progress, reporting_errors, save, say
from regem_cvx.display import printable
from regem_cvx.files import require_figure_type, require_safe_outputs, to_json
from regem_cvx.tables import Dataset, Selection
from regem_cvx.tables.layout import some

KINDS = {"gmm": "gmm", "mlr": "mlr", "mlr-sparse": "mlr", "mlr-lowrank": "mlr", "mcr": "mcr"}
FOREIGN = {  # the options that each kind has no use for
    "gmm": ("--target", "--summary"),
    "mlr": ("--covariance",),
    "mcr": ("--components", "--symmetric", "--outliers", "--starts"),
}
IN_OPTIONS = {  # the estimators' advice, as the command line takes it
    r"\b(outliers|symmetric)=True": r"--\1",
    r"\blam=.auto.": "no --lam",
    r"\b(covariance|lam|n_components)=[\"']?([\w.+-]*\w)[\"']?": r"--\1 \2",
    r"(--)?\bn_components\b": "--components",
    r"^sigma\b": "--sigma",
    r"\banother init\b": "another --seed",
    r"\bn_init=": "--starts ",
    r"\brandom_state\b": "--seed",
    r"\bmax_iter\b": "--max-iter",
}
TEXT_ADVICE = "Name the column in --categorical, or leave it out with --ignore"


def fit(
    model: Annotated[
        str,
        typer.Argument(help="gmm (clusters), mlr (mixed regression) or mcr (missing covariates)."),
    ],
    file: Annotated[Path, typer.Argument(help="CSV, TSV or xlsx, or npz with arrays X and y.")],
    target: data_file.Target = None,
    columns: data_file.Columns = None,
    ignore: data_file.Ignore = None,
    categorical: Annotated[list[str] | None, option("Columns of labels, as a,b,c.")] = None,
    components: Annotated[
        str | None, option("For gmm and mlr: a number, a range such as 1-5, or auto. Default: 2.")
    ] = None,
    symmetric: Annotated[
        bool, option("The paper's mixture of beta and -beta.", "--symmetric")
    ] = False,
    outliers: Annotated[
        bool, option("For gmm and mlr: add a background for stray rows.", "--outliers")
    ] = False,
    covariance: Annotated[
        str | None,
        option(
            "For gmm: spherical (default), diagonal, tied, full or auto. "
            "For mcr: auto (default), full, diagonal or identity."
        ),
    ] = None,
    lam: Annotated[float | None, option("The penalty; 0 for none. Default: chosen.")] = None,
    sigma: Annotated[float | None, option("The noise level. Default: estimated.")] = None,
    refit: Annotated[bool, option("Refit what was selected, unpenalised. Default: on.")] = True,
    max_iter: Annotated[int | None, option("The most iterations of EM.", min=1)] = None,
    starts: Annotated[int | None, option("For gmm and mlr: how many starts to try.", min=1)] = None,
    seed: Annotated[int, option("Seed of the restarts. Default: 0.", min=0)] = 0,
    summary: Annotated[
        bool, option("For mlr and mcr: print standard errors and intervals.", "--summary")
    ] = False,
    json: Annotated[Path | None, option("Write the whole fit to this JSON file.")] = None,
    posteriors: Annotated[
        Path | None, option("Write each row's probabilities, or imputations, to this CSV file.")
    ] = None,
    plot: Annotated[Path | None, option("Draw the fit in this png, pdf or svg file.")] = None,
    verify: Annotated[bool, option("Prove that the last M-steps are optimal.", "--verify")] = False,
    *,
    reading: data_file.Reading,
) -> None:
    """Fit a model to your own data.

    The file may hold up to 100 MB and 10 million cells. Exits with 2 for bad input, and with 1 if
    a solver gives up or --verify fails.
    """
    with reporting_errors():
        given = {"--target": target, "--summary": summary, "--covariance": covariance}
        given |= {"--components": components, "--symmetric": symmetric, "--outliers": outliers}
        kind = _kind(model, given | {"--starts": starts})
        settings: dict[str, Any] = {
            "lam": lam,
            "sigma": sigma,
            "refit": refit,
            "max_iter": max_iter,
            "n_init": starts,
        }
        settings |= {"covariance": covariance, "n_components": _counts(components)}
        if kind != "mcr":
            settings |= {"symmetric": symmetric, "outliers": outliers, "random_state": seed}
        require_safe_outputs({"--json": json, "--posteriors": posteriors, "--plot": plot}, [file])
        require_figure_type("--plot", plot)

        wanted = Selection(
            target,
            columns or (),
            ignore or (),
            needs_target=kind != "gmm",
            allows_gaps=kind == "mcr",
            categorical=categorical or (),
        )
        data = data_file.read(file, reading.with_gaps(wanted), reading.form, TEXT_ADVICE)
        if model != "mlr" and bool(data.features) == (model == "mlr-lowrank"):
            raise ValueError("mlr-lowrank, and no other model, takes an npz X of shape (n, p1, p2)")

        outcome = _fitted(kind, settings, data)
        if kind != "mcr" and len(outcome.estimator.candidates_) > 1:
            say(f"{candidates(outcome.estimator.candidates_)}\n")
        say(estimates(outcome))
        extra = _standard_errors(outcome) if summary else {}
        verified = verify_steps(outcome.estimator.solutions_) if verify else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `_figure` says it once
        saved = save(
            (json, lambda: to_json(document(outcome) | extra | {"verified": verified})),
            (posteriors, lambda: rows.posteriors(outcome)),
            (plot, lambda: _figure(outcome)),
        )
    finish(verified is not False, saved and bool(extra) == summary)


def _kind(model: str, given: dict[str, Any]) -> str:
    if model not in KINDS:
        raise ValueError(f"MODEL must be gmm, mlr or mcr, not {model!r}")
    for name in filter(given.get, FOREIGN[KINDS[model]]):
        hint = "; leave a label out with --ignore" if name == "--target" else ""
        raise ValueError(f"{name} does not apply to {model}{hint}")
    return KINDS[model]


def _counts(text: str | None) -> int | str | list[int] | None:
    """`--components` as the estimators take it: 3, "auto", or a list from 1-4 or 2,3,5."""
    if text in (None, "auto"):
        return text
    counts: list[int] = []
    for part in str(text).split(","):
        found = re.fullmatch(r"\s*(\d{1,4})(?:(?:-|:|\.\.)(\d{1,4}))?\s*", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]):
            raise ValueError(f"--components must be like 3, 1-5, 2,4 or auto, not {text!r}")
        counts += range(int(found[1]), int(found[2] or found[1]) + 1)
    return counts[0] if len(counts) == 1 else sorted(set(counts))


def _fitted(kind: str, settings: dict[str, Any], data: Dataset) -> Outcome:
    from regem_cvx.estimators.stored import MODELS

    if kind == "gmm" and data.categories:
        say("warning: clusters are Gaussian, so may only echo a categorical column", err=True)
    chosen = {name: value for name, value in settings.items() if value is not None}
    estimator = MODELS[kind](**chosen)
    with _in_the_commands_words(data), progress("fitting", None) as advance:

        def announce(count: int, shape: str | None) -> None:
            advance(stage=f"{count} component{'s' * (count > 1)}{f' ({shape})' if shape else ''}")

        choosing = "auto" in chosen.values() or isinstance(chosen.get("n_components"), list)
        listener = {"on_candidate": announce} if choosing and kind != "mcr" else {}
        return Outcome(kind, estimator.fit(data.X, data.y, callback=advance, **listener), data)


def _standard_errors(outcome: Outcome) -> dict[str, Any]:
    """Print them, and return their part of the document. If there are none, the fit is kept."""
    try:
        with _in_the_commands_words(outcome.data):
            frame = outcome.estimator.summary()
    except ValueError as error:
        say(f"error: --summary: {printable(error)}", err=True)
        return {}
    names = {f"x{j}": name for j, name in enumerate(outcome.data.features)}
    terms = frame.reset_index().to_dict("records")
    for term in terms:
        term["term"] = names.get(term["term"], term["term"])
        if "component" in term:
            term["component"] += 1
    notes = [_reworded(note) for note in frame.attrs["notes"]]
    say(f"\n{standard_errors(terms, notes)}")
    return {"summary": {"terms": terms, "notes": notes}}


def _figure(outcome: Outcome) -> Any:
    from regem_cvx.cli.fitted.figure import draw
    from regem_cvx.cli.fitted.fonts import choose_fonts

    figure = draw(outcome)
    if lacking := choose_fonts(figure):
        say(
            f"warning: no font here has {printable(lacking[:20])}, so the plot shows boxes; rename "
            "the columns, or install such a font and delete matplotlib's font cache",
            err=True,
        )
    return figure


@contextmanager
def _in_the_commands_words(data: Dataset) -> Iterator[None]:
    """Pass on an estimator's errors and warnings in the terms of the options and the file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            raise ValueError(_reworded(str(error))) from None
    messages = []
    for warning in (record.message for record in caught):
        places = data_rows(data.positions[list(getattr(warning, "rows", []))])
        message = re.sub(r"rows? \d[^()]*\(counting from 0\)", places, _reworded(str(warning)))
        if (indices := list(getattr(warning, "columns", []))) and data.features:
            names = f"column{'s' * (len(indices) > 1)} {some([data.features[j] for j in indices])}"
            message = names.join(re.split(r"columns? \d[^()]*\(counting from 0\)", message))
        messages.append(message)
    for message in dict.fromkeys(messages):
        say(f"warning: {printable(message)}", err=True)


def _reworded(message: str) -> str:
    for pattern, replacement in IN_OPTIONS.items():
        message = re.sub(pattern, replacement, message)
    return message
