"""A solve method for CVXPY problems.

>>> import cvxpy as cp, numpy as np, nearpoint.cvxpy
>>> nearpoint.cvxpy.register()
>>> x = cp.Variable(2)
>>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([3, 4]))), [cp.norm(x) <= 1])
>>> round(float(problem.solve(method="nearpoint")), 6), x.value.round(6)
(16.0, array([0.6, 0.8]))"""

from nearpoint._interfaces.cvxpy.solve import register

__all__ = ["register"]
