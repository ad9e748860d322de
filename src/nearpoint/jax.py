"""A differentiable projection for JAX."""

from nearpoint._interfaces.jax.function import project

__all__ = ["project"]
