import csv
from pathlib import Path

import pytest
from typer.testing import CliRunner

from regem_cvx.cli import app, marks, worker

RIGHT = "from validation.broken.solvers import lasso\n"
SMALL = "--problem tall --problem wide"


@pytest.fixture
def mark(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def mark(files, options):
        """The outcome of the command, and the rows of its table by name."""
        for name, code in files.items():
            Path("class", name).parent.mkdir(parents=True, exist_ok=True)
            Path("class", name).write_text(code)
        result = CliRunner().invoke(app, ["mark", "class", *options.split()])
        table = Path("marks/marks.csv")
        lines = table.read_text("utf-8-sig").splitlines() if table.exists() else []
        return result, {row["submission"]: row for row in csv.DictReader(lines)}

    return mark


def outcomes(rows):
    return {name: (row["mark"], row["verdict"]) for name, row in rows.items()}


def test_each_file_costs_only_its_own_mark(mark):
    lost = {
        "colorsys.py": "raise RuntimeError('\\x1b[2J;=1+1')",
        "exits.py": "import os; os._exit(0)",
        "asks.py": "input()",
        "misnamed.py": "def Lasso(A, b, lam): pass",
        "signature.py": "def lasso(A): pass",
    }
    files = lost | {
        "Zoë B/work.py": RIGHT + "import colorsys\nprint('x' * 10**6)",
        "=doubled.py": RIGHT + "f = lasso\ndef lasso(A, b, lam): return f(A, b, 2 * lam)",
        "essay.ipynb": "",
    }
    result, rows = mark(files, f"--function lasso {SMALL}")
    expected = {"Zoë B/work.py": ("100", "correct"), "'=doubled.py": ("0", "wrong")}
    assert outcomes(rows) == expected | dict.fromkeys(lost, ("0", "not-run"))
    assert (result.exit_code, "essay.ipynb is not *.py" in result.output) == (0, True)
    assert "\\x1b[2J;'=1+1" in rows["colorsys.py"]["message"]
    assert "only Lasso" in Path("marks/feedback/misnamed.py.txt").read_text()
    assert rows["'=doubled.py"]["causes"] == "lambda-scale"
    assert len([path for path in Path("class").rglob("*") if path.is_file()]) == len(files)


def test_files_that_hang_are_given_up(mark, monkeypatch):
    monkeypatch.setattr(worker, "LEAST", 1)
    files = {
        "loading.py": "import time; time.sleep(99)",
        "solving.py": "import time\ndef lasso(A, b, lam): time.sleep(99)",
    }
    _, rows = mark(files, "--function lasso --timeout 0.1 --jobs 2")
    assert outcomes(rows) == dict.fromkeys(files, ("0", "unfinished"))
    assert "still loading" in rows["loading.py"]["message"]
    assert "in a row" in rows["solving.py"]["message"]


def test_feedback_heads_a_pass_as_one_and_advises_only_what_a_student_can_do(mark):
    files = {"a.py": "def lasso(A, b, lam): return 0 * A[0]"}
    mark(files, "--function lasso --problem small")
    assert "report.details()" not in Path("marks/feedback/a.py.txt").read_text()
    files = {"a.py": "import time\ndef lasso(A, b, lam): time.sleep(99)"}
    _, rows = mark(files, "--function lasso --problem tall --timeout 0.1")
    assert "make it faster" in rows["a.py"]["message"]

    book = marks.Gradebook(Path("marks"), ["a.py", "b.py"], [])
    book.enter(marks.Mark("a.py", 100, "imprecise"))
    book.enter(marks.Mark("b.py", 90, "imprecise"))
    assert Path("marks/feedback/a.py.txt").read_text().startswith("a.py: 100%, passed")
    assert book.summary().startswith("1 passed, 1 imprecise.")


def test_em_takes_the_options_of_its_check(mark):
    files = {"a.py": "from validation.em.programs import spheres as em"}
    options = "--function em --model gaussian-mixture --problem k2-d3"
    assert mark(files, options)[1]["a.py"]["mark"] == "0"
    assert mark(files, f"{options} --covariance spherical")[1]["a.py"]["mark"] == "100"


def test_ctrl_c_keeps_the_marks_so_far_and_none_of_an_earlier_run(mark, monkeypatch):
    files = dict.fromkeys(["a.py", "b.py"], RIGHT)
    options = f"--function lasso --jobs 1 {SMALL}"
    mark(files, options)
    enter = marks.Gradebook.enter

    def interrupted(*arguments):
        enter(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(marks.Gradebook, "enter", interrupted)
    result, rows = mark(files, options)
    assert outcomes(rows) == {"a.py": ("100", "correct"), "b.py": ("", "not-marked")}
    assert [path.name for path in Path("marks/feedback").iterdir()] == ["a.py.txt"]
    assert result.exit_code == 130


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tier best", "tier must"),
        ("--covariance tied", "name its --model"),
        ("--model gmm --intercept", "--intercept is for a solver"),
        ("--files *.R", "no file that matches"),
    ],
)
def test_a_bad_option_costs_nobody_a_mark(mark, options, message):
    result, rows = mark({"a.py": RIGHT}, f"--function lasso {options}")
    assert (result.exit_code, message in result.output, rows) == (2, True, {})
