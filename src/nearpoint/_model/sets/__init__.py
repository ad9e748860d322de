"""What solvers ask of a convex set that has its own projection."""
