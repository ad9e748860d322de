"""Portfolio problems in CVXPY, written as PyPortfolioOpt writes them."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np

from benchmarks.problems import data

OBJECTIVES = ("least variance", "efficient return", "efficient risk", "utility")
LIMITS = ("long only", "sectors", "turnover", "leverage", "tracking error")
VARIANTS = (("least variance", "ridge"), ("utility", "caps"), ("efficient return", "neutral"))
MODELS = (*((objective, limit) for objective in OBJECTIVES for limit in LIMITS), *VARIANTS)
WEEKS_A_YEAR, SECTORS = 52, 5


def portfolios(number: int) -> Iterator[tuple[str, int, Callable[[], cp.Problem]]]:
    """The name, the count of stocks and the builder of each model on an indtrack file."""
    returns = data.stock_returns(number)
    mean, covariance = WEEKS_A_YEAR * returns.mean(axis=0), WEEKS_A_YEAR * np.cov(returns.T)
    for model in MODELS:
        yield ", ".join(model), mean.size, partial(portfolio, mean, covariance, *model)


def portfolio(mean: np.ndarray, covariance: np.ndarray, objective: str, limit: str) -> cp.Problem:
    """One model. Its targets are set so that it is feasible on every set of stocks."""
    n = mean.size
    w, equal = cp.Variable(n), np.full(n, 1 / n)
    variance, gain = cp.quad_form(w, covariance, assume_PSD=True), w @ mean
    lower = np.full(n, -1.0 if limit in ("leverage", "neutral") else 0.0)
    upper = np.full(n, 0.1 if limit == "caps" else 1.0)
    limits = [w >= lower, w <= upper, cp.sum(w) == (0 if limit == "neutral" else 1)]
    if limit == "sectors":
        for sector in range(SECTORS):
            held = cp.sum(w[np.arange(n) % SECTORS == sector])
            limits += [held <= 0.3, held >= 0.1]
    elif limit == "turnover":
        limits.append(cp.norm(w - equal, 1) <= 0.4)
    elif limit == "leverage":
        limits.append(cp.norm(w, 1) <= 1.6)
    elif limit == "tracking error":
        limits.append(cp.quad_form(w - equal, covariance, assume_PSD=True) <= 0.03**2)
    cost = {"efficient risk": -gain, "utility": -(gain - 0.5 * 4.0 * variance)}.get(
        objective, variance
    )
    if objective == "efficient return":
        limits.append(gain >= cp.Parameter(value=mean @ equal + 0.25 * mean.std()))
    elif objective == "efficient risk":
        limits.append(variance <= cp.Parameter(value=equal @ covariance @ equal, nonneg=True))
    if limit == "ridge":
        cost = cost + 0.1 * cp.sum_squares(w)
    return cp.Problem(cp.Minimize(cost), limits)


def factor_model(n: int, k: int) -> cp.Problem:
    """The most utility under a budget and a limit on leverage, with k common factors."""
    random = np.random.default_rng(0)
    loadings, root = random.standard_normal((n, k)), random.standard_normal((k, k))
    specific, mean = random.uniform(0, 0.9, n), np.abs(random.standard_normal(n))
    w = cp.Variable(n)
    risk = cp.quad_form(loadings.T @ w, root.T @ root)
    risk += cp.sum_squares(cp.multiply(np.sqrt(specific), w))
    return cp.Problem(cp.Maximize(mean @ w - 0.1 * risk), [cp.sum(w) == 1, cp.norm(w, 1) <= 2])
