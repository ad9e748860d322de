"""Draw cuts.png from real solves: python docs/images/draw_cuts.py"""

import copy
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

import nearpoint as npt
from nearpoint._solvers.cutting_plane.localisers import LOCALISERS

SHOWN = 8  # cuts in each panel
SIZE = 50
random = np.random.default_rng(3)
diagonals = random.uniform(0.3, 1, (2, SIZE))
centers = random.normal(0, 0.1, (2, SIZE))
answer, best = random.normal(0, 0.1, SIZE), np.array([1.1, 0.6])
levels = np.sum(diagonals * (answer - centers) ** 2, axis=1)
x0 = answer + best @ (diagonals * (answer - centers))
constraints = [
    npt.Ellipsoid(diagonal, center=center, radius=level**0.5)
    for diagonal, center, level in zip(diagonals, centers, levels, strict=True)
]


def dual(multipliers):
    """d(λ) in closed form, since the matrices are diagonal."""
    x = (x0 + multipliers @ (diagonals * centers)) / (1 + multipliers @ diagonals)
    values = np.sum(diagonals * (x[..., None, :] - centers) ** 2, axis=-1) - levels
    return np.sum((x - x0) ** 2, axis=-1) + np.sum(multipliers * values, axis=-1)


def localisers(method):
    """The localiser as it stood before each cut of one solve."""
    seen = []

    class Recorded(LOCALISERS[method]):
        def cut(self, normal, slack=0.0):
            seen.append(copy.deepcopy(self))
            super().cut(normal, slack)

    with mock.patch.dict(LOCALISERS, {method: Recorded}):
        npt.project(x0, constraints, method=method)
    return seen


def outline(localiser):
    if hasattr(localiser, "faces"):
        halfspaces = np.column_stack([localiser.faces, -np.ones(len(localiser.faces))])
        corners = HalfspaceIntersection(halfspaces, np.zeros(2)).intersections
        corners = corners[ConvexHull(corners).vertices]
    else:
        angles = np.linspace(0, 2 * np.pi, 200)
        corners = np.column_stack([np.cos(angles), np.sin(angles)])
    return localiser.center + corners @ localiser.axes.T


figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.9), sharey=True, layout="constrained")
runs = {method: localisers(method) for method in ("ellipsoid", "vaidya", "gravity")}
width, height = 2 * runs["ellipsoid"][0].center
grid = np.meshgrid(np.linspace(0, width, 120), np.linspace(0, height, 120))
shortfall = np.sqrt(np.maximum(dual(best) - dual(np.stack(grid, axis=-1)), 0))
for panel, (method, seen) in zip(panels, runs.items(), strict=True):
    panel.contour(*grid, shortfall, 10, colors="0.6", linewidths=0.6, linestyles=":")
    for step, localiser in enumerate(seen[:SHOWN], 1):
        colour = plt.cm.Blues(0.35 + 0.65 * step / SHOWN)
        panel.fill(*outline(localiser).T, facecolor=(colour, 0.1), edgecolor=colour)
        panel.plot(*localiser.center, "o", color="black", markersize=3)
        if step <= 3:
            panel.annotate(step, localiser.center, xytext=(4, 3), textcoords="offset points")
    panel.plot(*best, "*", color="crimson", markersize=11, label="λ*")
    panel.set(xlim=(0, width), ylim=(0, height), xlabel="λ₁")
    panel.set_title(f'method="{method}"', family="monospace", size=11)
panels[0].set_ylabel("λ₂")
panels[0].legend(loc="upper right")
figure.savefig(Path(__file__).with_name("cuts.png"), dpi=110)
