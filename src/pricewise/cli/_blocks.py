"""``pricewise blocks``: a model and its blocks."""

from argparse import ArgumentParser, Namespace

import numpy as np

from .. import io
from .._core.result import Result
from ._command import Command, Job
from ._text import columns, count, number, top

_HELP = """\
Integrality is relaxed. Rows that the .dec file puts in no block couple the blocks, and get prices.

example:
  pricewise blocks model.lp --dec model.dec --output answer"""


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="an LP or MPS file")
    parser.add_argument(
        "--dec", metavar="FILE", required=True, help="a GCG .dec file that names each block's rows"
    )


def _read(options: Namespace) -> Job:
    model = io.read_blocks(options.model, options.dec, encoding=options.encoding)

    def describe(result: Result) -> str:
        rows = count(len(result.tables()["rows"]["row"]), "master row")
        sizes = f"{count(len(model.variables), 'variable')} in {count(len(result.x), 'block')}"
        return f"{options.model}: {'maximise' if model.maximize else 'minimise'} over {sizes}, {rows}"

    return Job(model, describe, _highlights, price_trail=[] if options.plot else None)


def _highlights(result: Result) -> list[str]:
    table = result.tables()["rows"]
    size = np.abs(table["price"])
    dearest = top(np.where(size > 1e-9 * size.max(initial=0), size, 0))
    rows = [(table["row"][k], number(table["price"][k]), number(table["activity"][k])) for k in dearest]
    return [
        "",
        "Dearest master rows:",
        *(columns(("row", "price", "activity"), rows) or ["  none has a price"]),
    ]


COMMAND = Command(
    "blocks",
    "the optimum of a block-structured model, by decomposition",
    _HELP,
    _add_arguments,
    _read,
    inputs=("model", "dec"),
    tables=("variables", "rows"),
    tol="1e-6",
    reads_tables=False,
    cluster=True,
)
