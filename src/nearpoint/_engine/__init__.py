"""From clean vectors and operators to a certified answer."""
