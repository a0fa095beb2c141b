"""Problems from the files people have, and results to files, pandas and NetworkX."""

from ._arcs import read_flow
from ._blocks import BlockModel, read_blocks
from ._dimacs import read_dimacs
from ._network import Network, read_network
from ._nodes import read_positions
from ._rates import read_rates
from ._routing import read_routing, read_tntp
from ._saved import load_result, save_result
from ._smps import TwoStageModel, read_smps
from ._tables import to_graph, to_pandas, write_csv
from ._text import InputError, InputWarning

__all__ = [
    "BlockModel",
    "InputError",
    "InputWarning",
    "Network",
    "TwoStageModel",
    "load_result",
    "read_blocks",
    "read_dimacs",
    "read_flow",
    "read_network",
    "read_positions",
    "read_rates",
    "read_routing",
    "read_smps",
    "read_tntp",
    "save_result",
    "to_graph",
    "to_pandas",
    "write_csv",
]
