"""Discriminant analysis that learns its kernel, as a scikit-learn estimator.

>>> from sklearn.datasets import make_circles
>>> from nearpoint.kernels import Gaussian, KernelDiscriminant, Linear
>>> X, y = make_circles(200, noise=0.05, factor=0.5, random_state=0)
>>> model = KernelDiscriminant([Linear(), Gaussian(1.0)]).fit(X, y)
>>> model.weights_.round(2)
array([0., 1.])
"""

from nearpoint.kernels._estimator import KernelDiscriminant
from nearpoint.kernels._kernels import Custom, Gaussian, Laplacian, Linear, Polynomial

__all__ = ["Custom", "Gaussian", "KernelDiscriminant", "Laplacian", "Linear", "Polynomial"]

# Pickles record a class's module. The public one is kept for good, and the private ones are not.
for _name in __all__:
    globals()[_name].__module__ = __name__
