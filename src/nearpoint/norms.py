"""Norms for `Ball`, beyond the p-norms and matrix norms that it takes by name.

Each has `.dual`, and calling one gives its value.

>>> import nearpoint as npt
>>> top_two = npt.norms.TopK(2)
>>> top_two([3.0, -1.0, 2.0]), top_two.dual([3.0, -1.0, 2.0])
(5.0, 3.0)
"""

from nearpoint._model.norms.public import OWL, FromDual, Group, Induced, TopK

__all__ = ["OWL", "FromDual", "Group", "Induced", "TopK"]
