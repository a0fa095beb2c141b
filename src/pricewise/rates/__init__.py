"""Rate control."""

__all__: list[str] = []
