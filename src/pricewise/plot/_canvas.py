"""What all pictures share."""

from collections.abc import Sequence
from typing import Any

from .._core.names import printable
from .._core.optional import require

# Users' names are text: a dollar sign in one does not start a formula.
PLAIN = {"parse_math": False, "usetex": False}


def matplotlib(module: str) -> Any:
    """One of matplotlib's modules."""
    return require(f"matplotlib.{module}", "plot")


def new_axes(size: tuple[float, float], **layout: Any) -> Any:
    """The axes of a new pyplot figure, which a notebook shows by itself."""
    return matplotlib("pyplot").subplots(figsize=size, layout="constrained", **layout)[1]


def tidy(ax: Any) -> None:
    """A light grid and no box."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)


def legend(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """A legend that shows names as they are, even those that start with an underscore."""
    box = ax.legend(handles, ["name"] * len(names), frameon=False, fontsize="small", **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=printable(name), **PLAIN)
