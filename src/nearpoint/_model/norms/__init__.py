"""Norms of flat vectors, each with the projection onto its balls about the origin."""
