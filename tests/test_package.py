"""The shape of the package: what importing it loads, and which way its imports point."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pricewise as pw

SOURCE = Path(__file__).parent.parent / "src" / "pricewise"
LAYERS = [
    {"_kernels"},
    {"linalg"},
    {"masters"},
    {"rates", "utilities", "flow", "costs", "decompose", "subsystems"},
    {"io", "plot", "cluster", "gallery", "kernels"},
    {"cli"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def test_importing_loads_no_optional_dependency_and_no_solver():
    code = "import sys, pricewise as pw; pw.io, pw.plot, pw.gallery, pw.kernels; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    optional = {"cvxpy", "dask", "distributed", "matplotlib", "networkx", "pandas", "topohub"}
    assert not (optional | {"clarabel", "highspy", "piqp"}) & set(loaded)


def test_a_missing_dependency_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(ModuleNotFoundError, match=r"pricewise\[topohub\]"):
        pw.gallery.backbone("sndlib/abilene", 1)


def test_imports_point_one_way():
    edges = set()
    for path in SOURCE.rglob("*.py"):
        parts = path.relative_to(SOURCE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                edges |= {(parts[0], target) for target in targets if target in HEIGHT}
    assert ("rates", "linalg") in edges
    assert {(a, b) for a, b in edges if not a.startswith("__") and HEIGHT.get(a, 0) < HEIGHT[b]} == set()


def test_the_public_names_exist():
    for module in (
        pw,
        pw.costs,
        pw.gallery,
        pw.io,
        pw.kernels,
        pw.plot,
        pw.steps,
        pw.subsystems,
        pw.utilities,
    ):
        assert [name for name in module.__all__ if name.startswith("_") or not hasattr(module, name)] == []
    assert pw.__version__[0].isdigit()
