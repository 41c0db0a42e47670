"""The import rules."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    *(
        "errors",
        "inputs",
        "linalg",
        "threads",
        "display",
        "files",
        "tables",
        "designs",
        "geometry",
        "regularizers",
        "losses",
        "mstep",
    ),
    *(
        "objectives",
        "objective",
        "certificate",
        "acceptance",
        "models",
        "paper",
        "solution",
        "oracle",
        "prox",
        "solvers",
        "em",
        "classic",
        "stated",
        "simulation",
    ),
    *("checks", "testing", "theory", "estimators", "plots", "cli"),
]


def imports(layer):
    """Every module that a layer's files import, inside functions too."""
    folder = ROOT / "regem_cvx" / layer
    for path in folder.rglob("*.py") if folder.is_dir() else [folder.with_suffix(".py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_module_has_a_layer():
    found = {path.stem for path in (ROOT / "regem_cvx").iterdir()}
    assert found - {"__init__", "__pycache__", "py"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way_and_the_solvers_never_meet(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - ({"oracle"} if layer == "prox" else set())
    used = {f"{name}.".split(".")[1] for name in imports(layer) if name.startswith("regem_cvx")}
    assert used <= allowed | {"__version__"}


def test_the_prox_solver_needs_only_numpy_and_scipy():
    used = {name.split(".")[0] for name in imports("prox")} - sys.stdlib_module_names
    assert used == {"numpy", "scipy", "regem_cvx"}


def test_heavy_libraries_load_only_when_needed():
    program = """if True:
        import sys, regem_cvx as rg, regem_cvx.cli
        sim = rg.simulate("mcr", n=20, p=5)
        rg.regularized_em(sim.model, sim.beta0, sim.schedule).solutions[0].certificate
        heavy = {"cvxpy", "sklearn", "pandas", "matplotlib", "scipy.stats", "scipy.optimize"}
        print(heavy & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_the_prox_solver_never_uses_the_certificates_own_answer():
    """The oracle's refinement is the centre of its proof. The prox solver may only be judged."""
    assert not any(name.endswith(".Proof") or ".centre_" in name for name in imports("prox"))
