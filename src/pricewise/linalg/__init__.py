"""Solvers for Newton systems. Private."""
