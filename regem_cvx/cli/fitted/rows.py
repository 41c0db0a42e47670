"""What a fit says of each row, as CSV."""

import csv
import io
from typing import Any

from regem_cvx.cli.fitted.outcome import Outcome
from regem_cvx.display import spreadsheet_text
from regem_cvx.tables import Dataset

Columns = list[tuple[str, Any]]


def posteriors(outcome: Outcome) -> str:
    """Each row's component probabilities or, for "mcr", its imputed covariates."""
    return _csv(outcome.data, _posteriors(outcome))


def predictions(outcome: Outcome) -> str:
    """The predicted response, the likeliest component and the posteriors, where each exists."""
    X, estimator, columns = outcome.data.X, outcome.estimator, Columns()
    if outcome.kind != "gmm":
        columns += [("(prediction)", estimator.predict(X))]
    if outcome.kind == "mlr":
        by_component = estimator.predict_components(X).T
        columns += [(f"(prediction {k})", line) for k, line in enumerate(by_component, start=1)]
        if not outcome.answered.any():
            return _csv(outcome.data, columns)
    if outcome.kind != "mcr":
        names = [group.removeprefix("component ") for group in outcome.groups]
        likeliest = [names[p.argmax()] if p.sum() > 0 else "" for p in outcome.probabilities]
        columns += [("(component)", likeliest)]
    return _csv(outcome.data, columns + _posteriors(outcome))


def _posteriors(outcome: Outcome) -> Columns:
    if outcome.kind == "mcr":
        return list(zip(outcome.data.features, outcome.imputed().T, strict=True))
    return list(zip(outcome.groups, outcome.probabilities.T, strict=True))


def _csv(data: Dataset, columns: Columns) -> str:
    names = [("(name)", list(map(spreadsheet_text, data.row_names)))] if data.row_names else []
    header, values = zip(("(row)", data.positions), *names, *columns, strict=True)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, header))
    for row in zip(*values, strict=True):
        writer.writerow(cell if cell == cell else "" for cell in row)  # NaN is left empty
    return text.getvalue()
