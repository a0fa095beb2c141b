"""``pricewise scenarios``: a two-stage stochastic program."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .. import io
from ..io._smps import MOST_ENUMERATED, companions
from ._command import Command, Job, number_type
from ._text import columns, count, number

_HELP = f"""\
The .tim and .sto files lie beside the core file. Integrality is relaxed.
With --sample, the status, bound and gap are about the sample.

examples:
  pricewise scenarios model.cor --output answer
  pricewise scenarios model.cor --sample 500 --seed 1 --plot costs.png

Up to {MOST_ENUMERATED:,} scenarios are enumerated; more need --sample."""

_MOST_DECISIONS, _MOST_SCENARIOS = 20, 10  # lines of the report


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="the core file of an SMPS model")
    add = parser.add_argument_group("the problem").add_argument
    add("--sample", type=number_type(int, 1), metavar="N", help="draw N scenarios (default: take them all)")
    add("--seed", type=number_type(int, 0), metavar="S", help="the seed of the sample (default: 0)")


def _read(options: Namespace) -> Job:
    if options.seed is not None and options.sample is None:
        raise ValueError("--seed needs --sample")
    seed = options.seed or 0
    model = io.read_smps(options.model, sample=options.sample, seed=seed, encoding=options.encoding)
    sizes = f"{count(len(model.variables), 'first-stage variable')}, {len(model.recourse_variables):,} in"
    scenarios = count(len(model.scenarios), "scenario")
    if model.sampled:
        scenarios = f"a sample of {scenarios} (seed {seed})"
    title = (
        f"{options.model}: {'maximise' if model.maximize else 'minimise'} over {sizes} each of {scenarios}"
    )
    return Job(model, lambda result: title, _highlights, draw=_draw)


def _highlights(result: Any) -> list[str]:
    lines = [
        "",
        "The status, bound and gap are about this sample, not the whole distribution.",
    ] * result.sampled
    return lines + _decisions(result.tables()["decisions"]) + _scenarios(result.tables()["scenarios"])


def _decisions(table: Any) -> list[str]:
    values = table["value"]
    shown = np.sort(np.argsort(-np.abs(values), kind="stable")[:_MOST_DECISIONS])
    rows = [(table["variable"][k], number(values[k])) for k in shown]
    part = f" (the largest {len(shown)} of {len(values):,}; --output writes all)" * (len(shown) < len(values))
    return ["", f"First-stage decisions{part}:", *columns(("variable", "value"), rows)]


def _scenarios(table: Any) -> list[str]:
    order = np.argsort(table["cost"], kind="stable")
    shown = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_SCENARIOS)).round().astype(int)]
    figures = [table[name] for name in ("probability", "cost", "second_stage_cost")]
    rows = [(table["scenario"][k], *(number(column[k]) for column in figures)) for k in shown]
    part = f" ({len(shown)} of {len(order):,}, evenly spaced; --output writes all)" * (
        len(shown) < len(order)
    )
    headings = ("scenario", "probability", "objective", "second stage")
    return ["", f"Scenarios, from the lowest objective{part}:", *columns(headings, rows)]


def _draw(result: Any, axes: Any) -> None:
    """The distribution of the objective over the scenarios."""
    axes.set(xlabel="a scenario's objective", ylabel="probability of no more", ylim=(0, 1.02))
    if np.isfinite(result.costs).all():
        axes.ecdf(result.costs, result.tables()["scenarios"]["probability"])
        axes.axvline(result.objective, color="0.4", linestyle="--", label="expected")
        axes.legend(loc="lower right")


COMMAND = Command(
    "scenarios",
    "the best first-stage decisions of a two-stage stochastic program",
    _HELP,
    _add_arguments,
    _read,
    inputs=lambda options: (options.model, *companions(options.model)),
    tables=("decisions", "scenarios"),
    tol="1e-6",
    reads_tables=False,
    cluster=True,
)
