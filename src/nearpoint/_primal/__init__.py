"""The fast paths: ways to minimise the Lagrangian while the multipliers move."""
