"""The former name of `Actor`."""

from ._actor import Actor as Host
from ._actor import pack, pack_plain, portable, version

__all__ = ["Host", "pack", "pack_plain", "portable", "version"]
