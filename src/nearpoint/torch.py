"""A differentiable projection for PyTorch, and smooth constraints written in PyTorch."""

from nearpoint._interfaces.torch.function import project
from nearpoint._interfaces.torch.layer import ProjectionLayer, smooth

__all__ = ["ProjectionLayer", "project", "smooth"]
