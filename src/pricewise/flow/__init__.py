"""Convex-cost network flow."""

__all__: list[str] = []
