"""Matrices as products: dense, sparse, diagonal, low rank, or the user's own."""
