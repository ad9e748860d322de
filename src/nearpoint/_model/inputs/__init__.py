"""The user's numbers, arrays and matrices, checked and converted to float64."""
