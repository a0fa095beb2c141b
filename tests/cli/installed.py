"""Run each command from an installed pricewise, with no test tools. The wheel builds call this."""

import argparse
import importlib
import json
import math
import pkgutil
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pricewise
from pricewise._kernels.build_info import OPENMP

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--openmp", choices=["bundled", "no"], help="what the build must have")
openmp = parser.parse_args().openmp

home = Path(pricewise.__file__).resolve().parent
assert home.is_relative_to(Path(sys.prefix).resolve()), f"pricewise comes from {home}"
assert (home / "py.typed").exists()
for module in pkgutil.iter_modules([str(home / "_kernels")]):
    importlib.import_module(f"pricewise._kernels.{module.name}")
if openmp:
    assert bool(OPENMP) == (openmp == "bundled")
if openmp == "bundled":
    assert list(home.parent.glob("pricewise.libs/lib*omp*")), "the wheel relies on the system's OpenMP"

samples = runpy.run_path(str(Path(__file__).parents[1] / "io" / "samples.py"))
command = shutil.which("pricewise", path=sysconfig.get_path("scripts"))
with tempfile.TemporaryDirectory() as folder:
    for name, sample in (("net.min", "DIMACS"), ("model.lp", "LP"), ("model.dec", "DEC")):
        Path(folder, name).write_text(samples[sample])
    for ending, text in samples["SMPS"].items():
        Path(folder, f"shop.{ending}").write_text(text)
    for line, optimum in (
        ("rates topohub:sndlib/germany50 --capacity 100", 4839.43896),
        ("rates topohub:gabriel/200/0 --capacity 100 --threads 2", None),
        ("flow net.min", 11),
        ("blocks model.lp --dec model.dec", 29),
        ("route topohub:sndlib/polska --capacity 100", None),
        ("scenarios shop.cor", -25),
    ):
        answer = json.loads(subprocess.check_output([command, *line.split(), "--json"], cwd=folder))
        assert answer["status"] == "optimal", answer["message"]
        assert optimum is None or math.isclose(answer["objective"], optimum, rel_tol=1e-6), answer[
            "objective"
        ]
        print(f"pricewise {line}: {answer['message']}")
print(f"pricewise {pricewise.__version__} works as installed, {'with' if OPENMP else 'without'} OpenMP.")
