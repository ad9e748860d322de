"""Plain, slow versions of what kernel learning computes, and data to try it on."""

import numpy as np
from scipy.spatial.distance import cdist


def rings(count, classes=2, *, features=3, noise=0.35, seed=0):
    """Noisy concentric rings in the first two features; the others are noise."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(count) % classes)
    angles = rng.uniform(0, 2 * np.pi, count)
    X = noise * rng.standard_normal((count, features))
    X[:, :2] += (1 + y[:, None]) * np.column_stack([np.cos(angles), np.sin(angles)])
    return X, y


def gaussian(X, Z, width):
    return np.exp(-cdist(X, Z, "sqeuclidean") / width**2)


def normalised(gram):
    """PGP over its trace."""
    centring = np.eye(len(gram)) - 1 / len(gram)
    centred = centring @ gram @ centring
    return centred / np.trace(centred)


def indicators(y):
    """The centred class indicators of Ye, Ji and Chen, one in each column."""
    members = (y[:, None] == np.unique(y)).astype(float)
    return (members - members.mean(axis=0)) / np.sqrt(members.sum(axis=0))


def optimality_gap(grams, y, weights, regularization):
    """How much larger the best kernel's quadratic form is than their weighted mean, relatively."""
    matrices = np.array([normalised(gram) for gram in grams]) / regularization
    x = np.linalg.solve(np.eye(len(y)) + np.tensordot(weights, matrices, 1), indicators(y))
    forms = np.sum(x * (matrices @ x), axis=(1, 2))
    return forms.max() / (weights @ forms) - 1
