"""Draw the pictures of docs/plots.md and the README."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import pricewise as pw


def save(ax, name, size):
    path = Path(__file__).with_name(f"{name}.png")
    ax.figure.set_size_inches(size)
    ax.figure.savefig(path, dpi=120)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


network = pw.io.read_network("topohub:sndlib/germany50", capacity=100)
problem = pw.io.read_rates(network)
progress = []
result = problem.solve(callback=progress.append)

size = (6.4, 7)
save(
    pw.plot.network(network, result, ax=plt.subplots(figsize=size, layout="constrained")[1]),
    "germany50",
    size,
)
save(pw.plot.convergence(result)[0], "convergence", (5.5, 4.2))
save(pw.plot.prices(progress, names=problem.link_names, most=6), "prices", (7, 3.4))
