"""The LP and MPS formats. Solvers skip what they do not understand; these readers refuse it."""
