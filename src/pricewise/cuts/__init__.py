"""The cutting-plane model of a sum of convex pieces, and the master programs that are solved on it."""
