"""Dual Newton with a set kept in the inner problem."""
