"""The interior-point method for demands that share link capacities, over one path each or many."""
