"""The edge: the user's numbers, arrays and matrices become checked float64 ones."""
