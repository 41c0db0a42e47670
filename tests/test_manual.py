"""Every Python example of the manual, and of the docstrings, runs."""

import doctest
import importlib.util
import pkgutil
import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

import regem_cvx

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [found.name for found in pkgutil.walk_packages(regem_cvx.__path__, "regem_cvx.")]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_a_page_runs_from_top_to_bottom(page, monkeypatch, capsys):
    """The blocks share one namespace. A test that they define runs too, unless it has arguments."""
    text, module = page.read_text("utf-8"), ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(2))  # so a traceback has the page's lines
        exec(compile(padding + textwrap.dedent(block[2]), str(page), "exec"), vars(module))
    for name, function in list(vars(module).items()):
        if name.startswith("test_") and function.__code__.co_argcount == 0:
            function()
    if page.name == "README.md":  # it shows some of what its examples print
        shown = "".join(part.split("```")[0] for part in text.split("```text\n")[1:])
        assert doctest.OutputChecker().check_output(shown, capsys.readouterr().out, FLAGS)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in MODULES
        if ">>>" in Path(importlib.util.find_spec(name).origin).read_text("utf-8")
    ],
)
def test_the_docstrings_print_what_they_say(name):
    result = doctest.testmod(importlib.import_module(name), optionflags=FLAGS)
    assert (result.failed, result.attempted > 0) == (0, True)
