import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx.cli import app
from regem_cvx.cli.fitted.fonts import choose_fonts
from regem_cvx.cli.fitted.verification import verify

OUTPUTS = "--json fit.json --posteriors rows.csv --plot fit.png --verify"


@pytest.fixture
def regem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, ["fit", *line.split()], catch_exceptions=False)


def written(tmp_path):
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    return json.loads((tmp_path / "fit.json").read_text()), pd.read_csv(tmp_path / "rows.csv")


def test_two_lines(regem, rng, tmp_path):
    x, steep = rng.uniform(1, 5, 100), np.arange(100) < 70
    y = np.where(steep, 3 * x, 1 - x) + 0.05 * rng.standard_normal(100)
    pd.DataFrame({"dose": x, "y": y}).to_csv("data.csv")
    result = regem(f"mlr data.csv --target y --starts 4 {OUTPUTS}")
    assert result.exit_code == 0, result.output
    assert "dose" in result.stdout
    fit, rows = written(tmp_path)
    assert f"{fit['starts']['at_best']} of 5 starts reached this fit" in result.stdout
    assert fit["starts"]["at_best"] > 1
    assert (fit["format"], fit["version"], fit["verified"]) == ("regem-fit", 1, True)
    found = [[c["weight"], c["intercept"], *c["coefficients"]] for c in fit["components"]]
    assert_allclose(found, [[0.7, 0, 3], [0.3, 1, -1]], atol=0.06)
    assert_allclose(rows["component 1"], steep, atol=1e-6)


def test_clusters(regem, rng, tmp_path):
    X = rng.standard_normal((60, 4))
    X[:20, 2] += 12
    pd.DataFrame(X, columns=list("abcd")).to_excel("data.xlsx", index=False)
    assert regem(f"gmm data.xlsx --ignore a {OUTPUTS}").exit_code == 0
    fit, rows = written(tmp_path)
    assert fit["features"] == list("bcd")
    assert fit["components"][1]["mean"][1] == pytest.approx(X[:20, 2].mean())
    assert_allclose(rows["component 2"], np.arange(60) < 20, atol=1e-6)


def test_the_number_and_the_shape_of_clusters_are_chosen(regem, rng, tmp_path):
    X = rng.standard_normal((120, 3)) * [1, 1000, 0.01]
    X[:, 0] += 15 * (np.arange(120) % 3)
    pd.DataFrame(X, columns=list("abc")).to_csv("data.csv", index=False)
    assert "--covariance auto" in regem("gmm data.csv").stderr
    result = regem(f"gmm data.csv --components 2-4 --covariance diagonal {OUTPUTS}")
    assert "<- chosen" in result.stdout
    fit, rows = written(tmp_path)
    assert (fit["version"], [c["n_components"] for c in fit["candidates"]]) == (2, [2, 3, 4])
    assert_allclose(sorted(c["mean"][0] for c in fit["components"]), [0, 15, 30], atol=0.5)
    assert_allclose(fit["components"][0]["sigma"], [1, 1000, 0.01], rtol=0.3)
    assert rows.shape == (120, 4)


def test_outliers_are_named_by_their_data_row(regem, rng, tmp_path):
    x = rng.uniform(1, 5, 80)
    y = np.where(np.arange(80) % 2, 3 * x, 1 - x) + 0.05 * rng.standard_normal(80)
    x[0], y[[9, 19]] = np.nan, [300, -200]
    pd.DataFrame({"x": x, "y": y}).to_csv("data.csv", index=False)
    result = regem(f"mlr data.csv --target y --outliers --drop-incomplete {OUTPUTS}")
    assert "takes data rows 10, 20." in result.stdout
    fit, rows = written(tmp_path)
    assert fit["outliers"]["rows"] == list(rows["(row)"][rows["outlier"] > 0.5]) == [10, 20]


def test_levels_and_standard_errors_are_those_of_least_squares(regem, rng, tmp_path):
    x, site = rng.standard_normal(60), np.tile(["Rome", "None", "Lima"], 20)
    y = x + 2 * (site == "Rome") + 0.1 * rng.standard_normal(60)
    pd.DataFrame({"x1": x, "site": site, "y": y}).to_csv("data.csv", index=False)
    assert "--categorical" in regem("mcr data.csv --target y").stderr
    result = regem(f"mcr data.csv --target y --categorical site --lam 0 --summary {OUTPUTS}")
    assert "std. error" in result.stdout
    terms = pd.DataFrame(written(tmp_path)[0]["summary"]["terms"]).set_index("term")
    terms = terms.loc[["(intercept)", "x1", "site=None", "site=Rome"]]
    A = np.column_stack([np.ones(60), x, site == "None", site == "Rome"])
    beta, (squares,), *_ = np.linalg.lstsq(A, y)
    assert_allclose(terms["estimate"], beta, atol=1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(A.T @ A)) * squares / 60)
    assert_allclose(terms["std_error"], errors, rtol=0.05)


def test_matrix_covariates(regem, tmp_path):
    sim = rg.simulate("mlr-lowrank", n=300, p=(3, 4), rank=1, snr=20)
    np.savez("data.npz", X=sim.model.X, y=sim.model.y)
    assert "(rank)" in regem(f"mlr-lowrank data.npz --symmetric {OUTPUTS}").stdout
    found = np.array([c["coefficients"] for c in written(tmp_path)[0]["components"]])
    assert np.abs(found - sim.beta_true).max(axis=(1, 2)).min() < 0.02
    assert regem("mcr data.npz").exit_code == 2


def test_missing_covariates_with_names_that_must_stay_text(regem, rng, tmp_path):
    names = ["=1+1", "[bold]\x1b[2J", r"$\bad$;@x"]
    table = pd.DataFrame(rng.standard_normal((80, 3)), columns=names)
    table["y"] = table.sum(axis=1) + 0.01 * rng.standard_normal(80)
    hidden, table.iloc[0, 0] = table.iloc[0, 0], np.nan
    table.to_csv("data.csv", index=False)
    result = regem(f"mcr data.csv --target y {OUTPUTS}")
    assert r"[bold]\x1b[2J" in result.stdout
    fit, rows = written(tmp_path)
    assert fit["features"] == names
    assert list(rows) == ["(row)", "'=1+1", r"[bold]\x1b[2J", r"$\bad$;'@x"]
    assert rows.iloc[0, 1] == pytest.approx(hidden, abs=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hmm data.csv", "MODEL must be"),
        ("mlr none.csv --target y", "no such file"),
        ("mlr data.csv", "--target; the columns are 'a', 'y'"),
        ("gmm data.csv --target y", "--target does not apply"),
        ("mcr data.csv --target y --components 3", "--components does not apply"),
        ("mcr data.csv --target y --lam -1", "lam must be"),
        ("gmm data.csv --posteriors data.csv", "would overwrite the input"),
        ("gmm data.csv --json none/fit.json", "no folder"),
        ("gmm data.csv --components 3-1", "--components must be like"),
        ("gmm data.csv --components 9", "--components 9 is more than"),
        ("gmm data.csv --summary", "--summary does not apply"),
        ("mcr data.csv --target y --categorical y", "is the target"),
        ("gmm data.csv --plot fit.doc", "--plot must end in"),
    ],
)
def test_bad_usage_gets_one_line_and_changes_nothing(regem, tmp_path, line, message):
    (tmp_path / "data.csv").write_text("a,y\n1,2\n3,5\n4,4\n")
    result = regem(line)
    assert result.exit_code == 2
    assert message in result.stderr.splitlines()[-1]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a,y\n1,2\n3,5\n4,4\n"]


@pytest.mark.parametrize("size", [5, 30_000], ids=["small", "too large for the oracle"])
def test_verify_fails_a_wrong_answer(rng, size):
    right = rg.solve(rg.MStep.nearest(rng.standard_normal(size), 0.1), "prox")
    assert verify([right])
    assert not verify([right, replace(right, beta=1.001 * right.beta)])


def test_verify_is_not_fooled_by_a_huge_loss_at_zero(rng):
    A = np.column_stack([np.ones(40), rng.standard_normal((40, 2))])
    step = rg.MStep.least_squares(A, A @ [1e6, 1, -2] + rng.standard_normal(40), 1e-6)
    right = rg.solve(step, "oracle")
    assert verify([right])
    assert not verify([replace(right, beta=right.beta * [1, 0, 0])])


def test_a_choice_among_candidates_names_each_as_it_begins(regem, rng):
    pd.DataFrame({"a": rng.standard_normal(40) + 9 * (np.arange(40) % 2)}).to_csv("data.csv")
    shown = regem("gmm data.csv --components 1-2 --covariance diagonal").stderr
    assert 0 < shown.index("1 component (diagonal)") < shown.index("2 components (diagonal)")
    assert "fitting 2" not in regem("gmm data.csv").stderr


def test_a_plot_borrows_a_font_or_says_what_none_has(regem, rng, monkeypatch):
    figure = Figure()
    text = figure.text(0, 0, "a ⌖")  # matplotlib ships it in STIX, and not in its default font
    assert choose_fonts(figure) == ""
    paths = [findfont(FontProperties(family=[family])) for family in text.get_fontfamily()]
    assert [ord("⌖") in get_font(path).get_charmap() for path in paths] == [False, True]

    pd.DataFrame({"a\U00013000": rng.standard_normal(30)}).to_csv("data.csv")
    shipped = [font for font in fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(fontManager, "ttflist", shipped)
    shown = regem("gmm data.csv --components 1 --plot fit.png").stderr
    assert "no font here has \U00013000" in shown
