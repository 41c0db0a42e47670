from functools import partial
from importlib import import_module

from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx.cli import app


def test_it_reports_agreement_and_saves_a_figure(tmp_path):
    result = CliRunner().invoke(app, ["demo", "gmm", "--figure", str(tmp_path / "f.png")])
    assert result.exit_code == 0, result.output
    assert "The solvers agree at every step." in result.output
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"]


def test_disagreement_exits_1(tmp_path, monkeypatch):
    broken = partial(rg.cross_check, prox=lambda A, b, lam: A.T @ b / len(b))
    monkeypatch.setattr(import_module("regem_cvx.cli.demo"), "cross_check", broken)
    result = CliRunner().invoke(app, ["demo", "gmm", "--figure", str(tmp_path / "f.png")])
    assert result.exit_code == 1
    assert "DISAGREE on gmm" in result.output


def test_an_unknown_model_exits_2():
    result = CliRunner().invoke(app, ["demo", "hmm"])
    assert result.exit_code == 2
    assert "mlr-lowrank" in result.output
