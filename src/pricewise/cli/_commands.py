"""The commands, in the order of the help."""

from . import _blocks, _flow, _rates

_MODULES = (
    _rates,
    _flow,
    _blocks,
)
COMMANDS = {module.COMMAND.name: module.COMMAND for module in _MODULES}
