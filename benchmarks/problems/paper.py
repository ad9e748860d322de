"""The two experiments of the paper."""

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.problems import data
from benchmarks.problems.problem import Problem
from benchmarks.problems.terms import Quadric

WIDTHS = (0.1, 10**0.5, 100.0)  # of the three Gaussian kernels
KERNEL_BOUND = 5e-8
# For each n: the squared distance, the multipliers and the matrices' Frobenius norms.
COD_RNA_KNOWN = {
    4000: (2.70724774e-3, (9245.92, 222.494, 576.752), (0.019801, 0.067964, 0.427273)),
    11000: (8.65758704e-4, (794.048, 16.7507, 593.295), (0.013320, 0.060097, 0.443422)),
}
LOWEST_EXPONENT = -300.0  # below this the entries would be subnormal, and slow to multiply


def paper_table1(n: int, seed: int = 0) -> Problem:
    """Two constraints ‖Bx − c‖² ≤ 1 as dense quadratics, and the point 100·e₁. No answer is set.

    From about n = 5,800 that point is feasible, so it is doubled until it is not.
    """
    rng = np.random.default_rng(seed)
    terms = []
    for _ in range(2):
        factor = rng.random((n, n))
        factor.flat[:: n + 1] += 1
        factor /= np.sqrt(n * np.linalg.norm(factor))  # M/√‖M‖, with M = (U + I)/n
        target = rng.random(n) / n
        linear = -2 * target @ factor
        terms.append(Quadric(factor.T @ factor, bound=1 - target @ target, linear=linear))
    problem = Problem(100 * np.eye(1, n)[0], terms)
    while problem.evaluate(problem.x0)[0].max() <= 0:
        problem.x0 *= 2
    return problem


def cod_rna_projection(n: int) -> Problem:
    """Tables 2 and 3: project 2a onto βᵀAᵢβ ≤ 5e-8 for three centred Gram matrices of trace 1.

    The first and last n/2 rows stand for the classes. `objective` and `multipliers` are set, to
    nine and six digits, for the sizes in `COD_RNA_KNOWN`.
    """
    features = data.cod_rna()[0]
    points = np.vstack([features[: n // 2], features[-(n // 2) :]])
    distances = cdist(points, points, "sqeuclidean")
    terms = []
    for width in WIDTHS:
        gram = distances / -(width**2)
        np.exp(np.maximum(gram, LOWEST_EXPONENT, out=gram), out=gram)
        means = gram.mean(axis=1)
        means -= means.mean() / 2
        for row, mean in zip(gram, means, strict=True):
            row -= means + mean
        gram /= np.trace(gram)
        terms.append(Quadric(gram, bound=KERNEL_BOUND))
    problem = Problem(np.repeat([4 / n, -4 / n], n // 2), terms)
    if n in COD_RNA_KNOWN:
        problem.objective, problem.multipliers = COD_RNA_KNOWN[n][0], np.array(COD_RNA_KNOWN[n][1])
    return problem
