"""What the tests of the public calls share."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt

TOL = 1e-8  # the default
ABOUT = 10  # "‖x − x*‖ is about tol·‖x0 − x*‖", on the well-conditioned problems of these tests
PROBED = 520  # an order at which matrices are probed, not checked exactly


def assert_nearest(x, answer, x0, tol=TOL):
    x, answer, x0 = (np.asarray(point, float) for point in (x, answer, x0))
    assert x.shape == answer.shape
    rounding = 100 * np.finfo(float).eps * np.linalg.norm(answer)
    assert np.linalg.norm(x - answer) <= ABOUT * tol * np.linalg.norm(x0 - answer) + rounding


def assert_projects(x0, constraints, answer, **options):
    result = npt.project(x0, constraints, **options)
    assert result.status == "solved"
    assert_nearest(result.x, answer, x0, options.get("tol", TOL))
    return result


def assert_solves(problem, **options):
    return assert_projects(problem.x0, problem.constraints(), problem.x, **options)


class Counted(LinearOperator):
    """A matrix known only by its products, which it counts."""

    def __init__(self, matrix):
        super().__init__(float, matrix.shape)
        self.matrix, self.products = matrix, 0

    def _matvec(self, vector):
        self.products += 1
        return self.matrix @ vector

    def _rmatvec(self, vector):
        self.products += 1
        return self.matrix.T @ vector


FORMS = {"dense": np.array, "sparse": sparse.csr_array, "operator": Counted}


def disc(center=0.0, radius=1.0, **keywords):
    return npt.Ellipsoid(np.ones(2), center=center, radius=radius, **keywords)


def smooth_disc(center=0.0, radius=1.0, **keywords):
    return npt.Smooth(
        lambda x: np.sum((x - center) ** 2) - radius**2, lambda x: 2 * (x - center), **keywords
    )
