"""The commands, in the order of the help."""

from . import _blocks, _flow, _rates, _route, _scenarios

_MODULES = (
    _rates,
    _route,
    _flow,
    _blocks,
    _scenarios,
)
COMMANDS = {module.COMMAND.name: module.COMMAND for module in _MODULES}
