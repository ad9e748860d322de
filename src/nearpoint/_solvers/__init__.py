"""The algorithms, and the choice among them."""
