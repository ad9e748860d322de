"""Train a dispatch policy with Optax, through a projection onto each day's own limits.

Six generators must together meet the day's demand, each within the capacity that it has that day.
A linear model proposes their outputs and the projection makes them feasible, so the loss is only
the cost. Needs JAX and Optax: pip install jax optax
"""

import jax
import jax.numpy as jnp
import optax

import nearpoint as npt
from nearpoint.jax import project

GENERATORS, DAYS, STEPS = 6, 256, 200
PRICES = jnp.linspace(1.0, 3.0, GENERATORS)


def days(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Capacities and demands."""
    first, second = jax.random.split(key)
    capacities = jax.random.uniform(first, (DAYS, GENERATORS), minval=0.5, maxval=1.5)
    return capacities, capacities.sum(axis=1) * jax.random.uniform(second, (DAYS,), maxval=0.9)


def dispatch(weights: jax.Array, capacity: jax.Array, demand: jax.Array) -> jax.Array:
    """The outputs for one day."""
    proposed = weights @ jnp.append(capacity, jnp.array([demand, 1.0]))
    return project(proposed, [npt.Simplex(demand), npt.Box(upper=capacity)])


def cost(weights: jax.Array, capacities: jax.Array, demands: jax.Array) -> jax.Array:
    """The mean over the days, which are projected in one call."""
    outputs = jax.vmap(dispatch, (None, 0, 0))(weights, capacities, demands)
    return (outputs @ PRICES + outputs**2 @ PRICES[::-1] / 4).mean()


optimiser = optax.adam(0.01)


@jax.jit
def update(weights: jax.Array, state: optax.OptState, key: jax.Array) -> tuple:
    """One step on new days."""
    changes, state = optimiser.update(jax.grad(cost)(weights, *days(key)), state)
    return optax.apply_updates(weights, changes), state


weights = jnp.zeros((GENERATORS, GENERATORS + 2))
state, unseen = optimiser.init(weights), days(jax.random.key(STEPS + 1))
print("step  cost on unseen days  largest shortfall")
for step in range(STEPS + 1):
    if step % 50 == 0:
        supplied = jax.vmap(dispatch, (None, 0, 0))(weights, *unseen).sum(axis=1)
        print(f"{step:4}  {cost(weights, *unseen):19.4f}  {abs(unseen[1] - supplied).max():17.1e}")
    weights, state = update(weights, state, jax.random.key(step))
