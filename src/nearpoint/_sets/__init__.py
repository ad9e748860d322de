"""Sets that have their own projection."""

from nearpoint._sets.constraints import Ball, Box, ConvexSet, Polar, Simplex

__all__ = ["Ball", "Box", "ConvexSet", "Polar", "Simplex"]
