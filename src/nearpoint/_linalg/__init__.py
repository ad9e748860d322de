"""Matrices and their products, factorisations, definiteness checks and memory."""
