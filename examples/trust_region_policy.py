"""Improve a policy by trust-region steps that respect several cost limits.

A step s maximises the linearised reward gᵀs, subject to the linearised costs and to
½sᵀFs ≤ δ, which bounds the KL divergence from the current policy. F is the Fisher matrix, and is
known only through products. With a small penalty on ½sᵀFs the answer is unique.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.special import rel_entr, softmax

import nearpoint as npt

STATES, FEATURES, ACTIONS, COSTS = 400, 100, 8, 3
KL_LIMIT, COST_LIMIT = 0.02, 0.55
DAMPING = 1e-4  # makes F definite: adding a constant to all logits changes nothing
PENALTY = 0.1

rng = np.random.default_rng(0)
features = rng.standard_normal((STATES, FEATURES)) / np.sqrt(FEATURES)
costs = rng.uniform(size=(COSTS, STATES, ACTIONS))
rewards = costs.mean(axis=0) + 0.1 * rng.standard_normal((STATES, ACTIONS))  # paying costs pays


def policy(theta: np.ndarray) -> np.ndarray:
    """The probability of each action in each state."""
    return softmax(features @ theta, axis=1)


def mean(probabilities: np.ndarray, payoffs: np.ndarray) -> np.ndarray:
    """The expected payoff, averaged over the states."""
    return (probabilities * payoffs).sum(axis=-1).mean(axis=-1)


def gradient(probabilities: np.ndarray, payoffs: np.ndarray) -> np.ndarray:
    """The gradient of `mean` in the policy's parameters, flat."""
    advantages = payoffs - (probabilities * payoffs).sum(axis=1, keepdims=True)
    return (features.T @ (probabilities * advantages)).ravel() / STATES


def fisher(probabilities: np.ndarray) -> LinearOperator:
    """The damped Fisher matrix. Fv is the gradient for payoffs equal to v's change of logits."""

    def product(vector: np.ndarray) -> np.ndarray:
        logits = features @ vector.reshape(FEATURES, ACTIONS)
        return gradient(probabilities, logits) + DAMPING * vector

    return LinearOperator((FEATURES * ACTIONS,) * 2, matvec=product, dtype=float)


theta = np.zeros((FEATURES, ACTIONS))
print(f"step  reward  costs (limit {COST_LIMIT})   KL      passes")
for step in range(1, 11):
    before = policy(theta)
    metric = fisher(before)
    slopes = np.array([gradient(before, cost) for cost in costs])
    result = npt.minimize(
        npt.QuadraticObjective(metric, -gradient(before, rewards) / PENALTY),
        [
            npt.Ellipsoid(metric, radius=np.sqrt(2 * KL_LIMIT), name="trust region"),
            npt.Linear(slopes, upper=COST_LIMIT - mean(before, costs), name="costs"),
        ],
        tol=1e-6,
    )
    theta += result.x.reshape(theta.shape)
    after = policy(theta)
    spent = " ".join(f"{cost:.4f}" for cost in mean(after, costs))
    divergence = rel_entr(before, after).sum(axis=1).mean()
    print(f"{step:4}  {mean(after, rewards):.4f}  {spent} {divergence:.4f}  {result.passes:6}")

print("Reward gained per unit of each cost limit:", (PENALTY * result.multipliers[1]).round(2))
