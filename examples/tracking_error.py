"""Hold a portfolio to a tracking-error limit, as near as possible to the one that is wanted.

The covariance is a factor model, so the matrix of 2,000 × 2,000 entries is never formed.
"""

import numpy as np

import nearpoint as npt

STOCKS, FACTORS, PICKS = 2_000, 10, 25
LARGEST_WEIGHT = 0.02

rng = np.random.default_rng(0)
loadings = 0.05 * rng.standard_normal((STOCKS, FACTORS))
specific = rng.uniform(0.15, 0.4, STOCKS) ** 2
covariance = npt.LowRank(loadings, diagonal=specific)

benchmark = rng.lognormal(size=STOCKS)
benchmark /= benchmark.sum()
wanted = np.zeros(STOCKS)
wanted[rng.choice(STOCKS, PICKS, replace=False)] = 1 / PICKS


def tracking_error(weights: np.ndarray) -> float:
    """The yearly standard deviation of the return against the benchmark's."""
    active = weights - benchmark
    return float(np.sqrt(np.sum((active @ loadings) ** 2) + specific @ active**2))


print(f"The wanted portfolio has a tracking error of {tracking_error(wanted):.2%}.\n")
print("limit  reached  stocks held  weight in the picks")
result = None
for limit in (0.03, 0.02, 0.01):
    constraints = [
        npt.Ellipsoid(covariance, center=benchmark, radius=limit, name="tracking error"),
        npt.Simplex(name="long only, fully invested"),
        npt.Box(upper=LARGEST_WEIGHT, name="position limit"),
    ]
    result = npt.project(wanted, constraints, start=result)
    held, picked = np.count_nonzero(result.x), result.x[wanted > 0].sum()
    print(f"{limit:5.0%}  {tracking_error(result.x):7.2%}  {held:11}  {picked:19.1%}")

print(f"\n{result}")
