"""The shape of the package: what importing it loads, and its public names."""

import subprocess
import sys

import pytest

import pricewise as pw


def test_importing_loads_no_optional_dependency_and_no_solver():
    code = "import sys, pricewise as pw; pw.io, pw.plot, pw.gallery, pw.kernels; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    optional = {"cvxpy", "dask", "distributed", "matplotlib", "networkx", "openpyxl", "pandas", "topohub"}
    assert not (optional | {"clarabel", "highspy", "piqp"}) & set(loaded)


def test_a_missing_dependency_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(ModuleNotFoundError, match=r"pricewise\[topohub\]"):
        pw.gallery.backbone("sndlib/abilene", 1)


def test_the_public_names_exist():
    for module in (
        pw,
        pw.costs,
        pw.gallery,
        pw.io,
        pw.kernels,
        pw.plot,
        pw.routing,
        pw.steps,
        pw.subsystems,
        pw.utilities,
    ):
        assert [name for name in module.__all__ if name.startswith("_") or not hasattr(module, name)] == []
    assert pw.__version__[0].isdigit()
