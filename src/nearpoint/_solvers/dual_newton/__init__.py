"""Newton's method on the multipliers."""
