"""The built-in constraints, one in each file."""
