import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from regem_cvx.cli import app, worker

FEW = ["--problem", "tall", "--problem", "wide"]
MODULE = """
from validation.broken.loops import em
from validation.broken.solvers import lasso

def summed(A, b, lam):
    return lasso(A, b, lam / len(b), fit_intercept=True, max_iter=10**6)

def doubled(A, b, lam):
    print("chatter")
    return lasso(A, b, 2 * lam)
"""


@pytest.fixture
def regem(tmp_path, monkeypatch):
    (tmp_path / "their_code.py").write_text(MODULE)
    (tmp_path / "exits.py").write_text("raise SystemExit(0)")
    (tmp_path / "json.py").write_text("def dumps(A, b, lam): pass")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda *arguments, command="check": CliRunner().invoke(app, [command, *arguments])
    sys.modules.pop("their_code", None)


@pytest.mark.parametrize("target", ["their_code:lasso", "their_code.py:lasso"])
def test_a_pass_exits_with_0(regem, target):
    result = regem(target, *FEW)
    assert (result.exit_code, "PASSED. 2 passed." in result.stdout) == (0, True)


def test_a_failure_exits_with_1_and_writes_its_reports(regem, tmp_path):
    result = regem("their_code:doubled", *FEW, "--json", "r.json", "--junit", "r.xml")
    assert result.exit_code == 1
    assert "[lambda-scale]" in result.stdout
    assert "chatter" not in result.stdout
    document = json.loads((tmp_path / "r.json").read_text())
    with pytest.raises(AssertionError, match="not optimal"):
        exec(document["reproduce"], {})
    assert ElementTree.parse(tmp_path / "r.xml").getroot()[0].get("failures") == "2"


def test_an_em_program_is_told_what_to_declare(regem, tmp_path):
    rows = np.random.default_rng(0).exponential(size=(80, 2))
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="a,b", comments="")
    arguments = ["validation.em.programs:spheres", "--model", "gaussian-mixture"]
    arguments += ["--data", "d.csv", "--components", "2"]
    result = regem(*arguments, command="check-em")
    assert (result.exit_code, "--covariance spherical" in result.stdout) == (1, True)
    assert regem(*arguments, "--covariance", "spherical", command="check-em").exit_code == 0


def test_the_flags_of_em_are_hidden_in_check_but_work(regem):
    assert not {"--em", "--model"} & set(regem("--help").stdout.split())
    result = regem("their_code:em", "--em", "--model", "gmm")
    assert (result.exit_code, "4 passed" in result.stdout) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["their_code"], "module:function"),
        (["their_code:nothing"], "no attribute 'nothing'"),
        (["nowhere.py:f"], "no file"),
        (["exits:f"], "SystemExit"),
        (["json.py:dumps"], "another module"),
        (["their_code:em"], "f(A, b, lam)"),
        (["their_code:lasso", "--tier", "best"], "tier must"),
        (["their_code:lasso", "--model", "gmm"], "use `regem check-em`"),
        (["their_code:lasso", "--json", "nowhere/r.json"], "no folder"),
    ],
)
def test_bad_usage_exits_with_2(regem, arguments, message):
    result = regem(*arguments)
    assert (result.exit_code, message in result.output) == (2, True), result.output


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def f(A, b, lam) return", "SyntaxError"),
        ("while True: pass", "still loading after 0.3 s"),
        ("import os; os._exit(0)", "ended its process"),
    ],
)
def test_a_file_that_does_not_load_ends_an_earlier_pass(regem, monkeypatch, code, message):
    monkeypatch.setattr(worker, "LEAST", 0.3)
    reports = "--json", "r.json", "--junit", "r.xml"
    assert regem("their_code:lasso", "--problem", "tall", *reports).exit_code == 0
    Path("broken.py").write_text(code)
    result = regem("broken.py:f", "--timeout", "0.3", *reports)
    assert (result.exit_code, message in result.output) == (2, True)
    document = json.loads(Path("r.json").read_text())
    assert (document["passed"], message in document["shortfall"]) == (False, True)
    assert ElementTree.parse("r.xml").getroot()[0].get("failures") == "1"


def test_slow_imports_are_not_taken_for_a_hang(regem, monkeypatch):
    monkeypatch.setattr(worker, "LEAST", 1)
    for k in range(4):
        Path(f"library{k}.py").write_text("import time; time.sleep(0.4)")
    Path("slow.py").write_text(f"import library0, library1, library2, library3\n{MODULE}")
    assert regem("slow.py:lasso", "--timeout", "1", "--problem", "tall").exit_code == 0


def test_no_report_overwrites_an_input_or_another_report(regem, tmp_path):
    (tmp_path / "d.csv").write_text("x,y\n1,2\n2,3\n4,9\n")
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    for options in (
        ["--json", "their_code.py"],
        ["--json", "r", "--junit", "r"],
        ["--data", "d.csv", "--target", "y", "--junit", "d.csv"],
    ):
        result = regem("their_code:lasso", *options)
        assert (result.exit_code, "would overwrite" in result.output) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before


def test_the_flags_that_it_prints_declare_the_objective_on_ones_own_data(regem, tmp_path, rng):
    rows = rng.standard_normal((25, 4)) @ rng.uniform(0, 3, (4, 4)) + 5
    (tmp_path / "d.csv").write_text("a,b,c,y\n" + "\n".join(",".join(map(str, r)) for r in rows))
    arguments = ["their_code:summed", "--data", "d.csv", "--target", "y"]
    result = regem(*arguments)
    flags = result.stdout.split("in a shell:")[1].splitlines()[0].split()
    assert (result.exit_code, flags) == (1, ["--loss", "half-sum", "--intercept"])
    assert regem(*arguments, *flags).exit_code == 0
