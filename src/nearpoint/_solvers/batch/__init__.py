"""Projecting the rows of a matrix together."""
