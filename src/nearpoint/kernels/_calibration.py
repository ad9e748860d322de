"""From regression scores to discriminant coordinates and class probabilities.

A flexible kernel fits the training rows almost exactly, so their scores say little about new rows.
Spreads, thresholds and probabilities therefore come from leave-one-out scores.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial import distance

from nearpoint._linalg.dense import TINY, Array

_RIDGE = 1e-10  # relative to the total variance; keeps the spread within classes invertible
_NO_SIGNAL = 1e-13  # class means this small, relative to the targets, are rounding
_MAX_MARGIN = 3.0  # times the margin of the two closest classes
_MIN_CAP = 10.0  # log-odds below which no margin is capped
_MIN_SLOPE = 1e-3  # uninformative scores then give the class priors, never a reversed order


class Calibration(NamedTuple):
    """coordinates = scores @ rotation, and log-odds = coordinates @ slopes + intercepts."""

    rotation: Array
    slopes: Array
    intercepts: Array


def calibrate(fitted: Array, held_out: Array, codes: Array) -> Calibration:
    """For each training row: its centred scores, those when it is left out, and its class."""
    counts = np.bincount(codes)
    members = np.eye(counts.size)[codes]
    means = members.T @ fitted / counts[:, None]
    if np.abs(means).max() < _NO_SIGNAL / np.sqrt(codes.size):
        means[:] = 0.0
    # Left out, the only member of a class has no class to be scored against.
    held_out = np.where(counts[codes, None] > 1, held_out, fitted)
    noise = held_out - means[codes]
    within = noise.T @ noise / codes.size
    between = (means.T * counts) @ means / codes.size
    within += (_RIDGE * np.trace(within + between) + TINY) * np.eye(len(within))
    # A kernel of low rank tells the classes apart in fewer directions. The rest get zeros.
    strengths, directions = linalg.eigh(between)
    basis = directions[:, strengths >= _RIDGE * strengths[-1]]
    turned = linalg.eigh(basis.T @ between @ basis, basis.T @ within @ basis)[1]
    rotation = np.zeros_like(within)
    rotation[:, : len(turned)] = basis @ turned[:, ::-1]
    rotation *= np.where(means[-1] @ rotation < 0, -1.0, 1.0)
    centres = means @ rotation
    # Linear discriminant analysis scores a class by −½‖coordinates − its centre‖².
    offsets = -0.5 * np.sum(centres**2, axis=1)
    slope, shifts = _platt(_capped(held_out @ rotation @ centres.T + offsets, centres), members)
    return Calibration(rotation, slope * centres.T, slope * offsets + shifts)


def _capped(scores: Array, centres: Array) -> Array:
    """Scores with no margin far beyond that of the two closest classes.

    One slope serves all classes, and a class that lies far from the rest would flatten it.
    """
    closest = distance.pdist(centres, "sqeuclidean").min() / 2
    cap = max(_MAX_MARGIN * closest, _MIN_CAP)
    return np.maximum(scores - scores.max(axis=1, keepdims=True), -cap)


def _platt(scores: Array, members: Array) -> tuple[float, Array]:
    """The slope and the shifts that make softmax(slope · scores + shifts) the likeliest."""
    counts = members.sum(axis=0)
    # Platt's targets, which count one pseudo-observation of error, keep the slope finite.
    doubt = (members @ (1 / (counts + 2)))[:, None]
    targets = np.where(members > 0, 1 - doubt, doubt / (counts.size - 1))
    scores = scores - scores.mean(axis=1, keepdims=True)
    unit = float(np.sqrt(np.mean(scores**2))) or 1.0
    scores /= unit
    # In these units each shift has a curvature near 1, however rare its class.
    steps = np.sqrt(len(scores) / counts)

    def loss(parameters: Array) -> tuple[float, Array]:
        logs = special.log_softmax(parameters[0] * scores + steps * parameters[1:], axis=1)
        excess = np.exp(logs) - targets
        gradient = np.append(np.sum(excess * scores), steps * excess.sum(axis=0))
        return -np.sum(targets * logs) / len(scores), gradient / len(scores)

    best = optimize.minimize(
        loss,
        np.append(1.0, np.log(counts) / steps),
        jac=True,
        method="L-BFGS-B",
        bounds=[(_MIN_SLOPE, None)] + [(None, None)] * counts.size,
        options={"ftol": 1e-14, "gtol": 1e-9},
    ).x
    return best[0] / unit, steps * best[1:]
