"""Decomposition of coupled subsystems."""

__all__: list[str] = []
