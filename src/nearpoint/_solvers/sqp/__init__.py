"""Sequential quadratic programming, for smooth constraints."""
