"""Demands that may split over many paths."""
