"""Change a policy as little as possible so that it meets a limit on its expected cost.

A policy's occupancy measure μ(s, a) is the discounted share of time in which it takes action a in
state s. The measures of all policies are the μ ≥ 0 that satisfy one flow equation for each state,
and the expected cost is linear in μ. So the nearest safe policy is a projection with thousands of
sparse rows. Here a robot crosses a slippery grid, and its direct route leads through a hazard.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import nearpoint as npt

SIDE, DISCOUNT, SLIP = 50, 0.98, 0.1
MOVES = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
STATES, ACTIONS = SIDE * SIDE, len(MOVES)

cells = np.indices((SIDE, SIDE)).reshape(2, STATES).T
ends = np.clip(cells[:, None] + MOVES, 0, SIDE - 1)  # (states, actions, 2)
steps = sparse.eye_array(STATES, format="csr")[(ends @ [SIDE, 1]).ravel()]
slips = (1 - SLIP) * np.eye(ACTIONS) + SLIP / ACTIONS
transitions = sparse.kron(sparse.eye_array(STATES), slips) @ steps  # row (s, a) is P(· | s, a)

# What leaves a state is what starts there, and what arrives from the step before.
leaving = sparse.kron(sparse.eye_array(STATES), np.ones((1, ACTIONS)))
flow = (leaving - DISCOUNT * transitions.T).tocsr()
starts = np.full(STATES, (1 - DISCOUNT) / STATES)

hazard = np.linalg.norm(cells - SIDE / 2, axis=1) < SIDE / 6
cost = np.repeat(hazard[:, None], ACTIONS, axis=1).astype(float)
to_goal = np.abs(ends - (SIDE - 1)).sum(axis=2)


def occupancy(weights: np.ndarray) -> np.ndarray:
    """The measure of the policy that picks each action in proportion to its weight."""
    policy = weights / weights.sum(axis=1, keepdims=True)
    choices = sparse.diags_array(policy.ravel()) @ leaving.T
    return policy * spsolve((flow @ choices).tocsc(), starts)[:, None]


direct = occupancy(np.exp(to_goal.min(axis=1, keepdims=True) - to_goal))
print(f"{STATES:,} flow equations in {direct.size:,} variables")
print(f"The direct policy spends {np.sum(cost * direct):.2%} of its time in the hazard.\n")

print("limit  time in the hazard  mean steps from the goal")
for limit in (0.03, 0.01):
    constraints = [
        npt.Linear(flow, lower=starts, upper=starts, name="flow"),
        npt.Box(lower=0),
        npt.Halfspace(cost, limit, name="time in the hazard"),
    ]
    result = npt.project(direct, constraints)
    followed = occupancy(result.x)  # run the new policy, as a check
    print(f"{limit:5.0%}  {np.sum(cost * followed):18.2%}  {np.sum(to_goal * followed):24.2f}")

print(f"\n{result}")
