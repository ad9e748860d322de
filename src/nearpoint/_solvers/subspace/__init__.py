"""The subspace method for large quadratic problems."""
