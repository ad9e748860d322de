"""Projected gradient descent, with a `Projector` that keeps its set-up between the steps.

It fits a sparse logistic regression within an l1 ball, with a limit on how far the predictions
may move from those of the model in use.
"""

import numpy as np
from scipy.special import expit

import nearpoint as npt

SAMPLES, FEATURES, RELEVANT = 600, 200, 8
L1_BUDGET, DRIFT_LIMIT = 6.0, 1.0

rng = np.random.default_rng(0)
X = rng.standard_normal((SAMPLES, FEATURES))
truth = np.zeros(FEATURES)
truth[:RELEVANT] = rng.choice([-1.0, 1.0], RELEVANT)
y = np.where(rng.uniform(size=SAMPLES) < expit(X @ truth), 1.0, -1.0)
in_use = np.where(np.arange(FEATURES) < RELEVANT // 2, truth, 0.0)

scaled = X / np.sqrt(SAMPLES)  # so that the drift is a root mean square
projector = npt.Projector(
    [
        npt.Ball(1, radius=L1_BUDGET, name="sparsity"),
        npt.LeastSquares(scaled, scaled @ in_use, radius=DRIFT_LIMIT, name="drift"),
    ]
)
rate = 4 / np.linalg.norm(scaled, 2) ** 2  # the inverse of the loss's smoothness

weights = in_use
print("step    loss  l1 norm  drift  nonzero")
for step in range(1, 201):
    gradient = -X.T @ (y * expit(-y * (X @ weights))) / SAMPLES
    previous, weights = weights, projector(weights - rate * gradient)
    settled = np.linalg.norm(weights - previous) < 1e-5
    if settled or step % 10 == 1:
        loss = np.logaddexp(0, -y * (X @ weights)).mean()
        size, drift = np.abs(weights).sum(), np.linalg.norm(scaled @ (weights - in_use))
        print(f"{step:4}  {loss:.4f}  {size:7.3f}  {drift:.3f}  {np.count_nonzero(weights):7}")
    if settled:
        break
