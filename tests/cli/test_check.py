import json
import sys
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from regem_cvx.cli import app

FEW = ["--problem", "tall", "--problem", "wide"]
MODULE = """
from validation.broken.loops import em
from validation.broken.solvers import lasso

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
    yield lambda *arguments: CliRunner().invoke(app, ["check", *arguments])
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


def test_an_em_loop(regem):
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
        (["their_code:lasso", "--model", "gmm"], "only with --em"),
        (["their_code:lasso", "--json", "nowhere/r.json"], "no folder"),
    ],
)
def test_bad_usage_exits_with_2(regem, arguments, message):
    result = regem(*arguments)
    assert (result.exit_code, message in result.output) == (2, True), result.output
