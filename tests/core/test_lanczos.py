"""Lanczos's method against a dense eigenvalue solver."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from nearpoint._linalg.lanczos import lanczos, ritz_values


def test_the_recurrence_finds_the_extreme_eigenvalues():
    diagonal = np.r_[0.1, np.linspace(1, 2, 200), 9.0]
    steps = list(lanczos(lambda v: diagonal * v, diagonal.size, 15))
    found = eigvalsh_tridiagonal([s.alpha for s in steps], [s.beta for s in steps[:-1]])
    np.testing.assert_allclose(found[[0, -1]], [0.1, 9.0], rtol=1e-9)


def test_a_perturbed_run_goes_on_beyond_an_invariant_space():
    diagonal = np.array([1.0, 1.0, 1.0, 4.0, 4.0, 4.0])
    steps = list(lanczos(lambda v: diagonal * v, 6, 6, perturbation=1e-3))
    np.testing.assert_allclose(ritz_values(steps), diagonal, rtol=1e-12)


def test_a_run_ends_when_a_product_fails():
    answers = iter([np.arange(4.0), None])
    assert len(list(lanczos(lambda v: next(answers), 4, 4))) == 1
