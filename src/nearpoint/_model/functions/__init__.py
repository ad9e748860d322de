"""Smooth convex functions, with their gradients and Hessians."""
