"""Problems of the other families, restated as programs for SciPy and CVXPY."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize

from benchmarks.fuzz.families import dense, scaling
from benchmarks.fuzz.planting import pick, plant

_TRAITS = {"minimize", "flat", "QuadraticObjective"}
_SCIPY_STATUSES = {0: "solved", 1: "limit", 2: "infeasible", 3: "unbounded"}
_CVXPY_STATUSES = {"optimal": "solved", "user_limit": "limit"}


def _drawn(rng, call):
    makers = [
        lambda: plant(dense.plan(rng, _TRAITS), rng),
        lambda: plant(dense.plan(rng, _TRAITS | {"dependent"}), rng),
        lambda: scaling.far(rng, _TRAITS),
        lambda: scaling.metric(rng, _TRAITS),
        lambda: scaling.portfolio(rng),
        lambda: scaling.singular(rng),
    ]
    case = pick(rng, *makers)()
    case.call = call
    return case


def scipy(rng):
    case = _drawn(rng, _solve_scipy)
    case.earlier = [case.site.answer + case.site.vector()]  # the first guess
    case.traits.add("black box")
    return case


def cvxpy(rng):
    return _drawn(rng, _solve_cvxpy)


def _result(status, x, objective, message, passes):
    """What the judge reads. An adapter's dual values and lower bound are not judged."""
    return [SimpleNamespace(**locals(), method="adapter", multipliers=None, history=[])]


def _solve_scipy(case, **options):
    import nearpoint.scipy

    P, q = case.metric.array, case.objective.q
    boxes = [piece for piece in case.pieces if piece.form[0] == "Box"][:1]
    found = optimize.minimize(
        case.objective.value,
        case.earlier[0],
        jac=lambda x: P @ x + q,
        bounds=optimize.Bounds(*boxes[0].form[1:]) if boxes else None,
        constraints=[
            stated
            for piece in case.pieces
            if not any(piece is box for box in boxes)
            for stated in _for_scipy(piece, case.site.answer)
        ],
        method=nearpoint.scipy.method,
        options=options,
    )
    status = _SCIPY_STATUSES.get(found.status, "stalled")
    return _result(status, found.x, found.fun, found.message, found.njev)


def _for_scipy(piece, answer):
    match piece.form:
        case ("Ellipsoid" | "Quadratic" | "LeastSquares", *_):

            def jac(x):
                return -piece.normal - piece.hessian @ (x - answer)

            return [{"type": "ineq", "fun": lambda x: -piece.excess(x), "jac": jac}]
        case ("Halfspace", a, bound):
            return [optimize.NonlinearConstraint(lambda x: a @ x, -np.inf, bound, lambda x: a)]
        case ("Linear", A, lower, upper):
            return [optimize.LinearConstraint(A, lower, upper)]
        case ("Simplex", total):
            budget = {"type": "eq", "fun": lambda x: x.sum() - total, "jac": np.ones_like}
            return [budget, optimize.LinearConstraint(np.eye(answer.size), 0)]
    return [piece.constraint]


def _solve_cvxpy(case, **options):
    import cvxpy as cp

    import nearpoint.cvxpy

    nearpoint.cvxpy.register()
    P, x = case.metric.array, cp.Variable(case.site.n)
    objective = case.objective.q @ x + (cp.quad_form(x, P / 2, assume_PSD=True) if P.any() else 0)
    constraints = [stated for piece in case.pieces for stated in _for_cvxpy(cp, piece, x)]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        problem.solve(method="nearpoint", **options)
    except cp.SolverError as error:
        return _result("stalled", None, None, str(error), 0)
    status = _CVXPY_STATUSES.get(problem.status, problem.status)
    passes = getattr(problem.solver_stats.extra_stats, "passes", 0)
    return _result(status, x.value, problem.value, problem.status, passes)


def _for_cvxpy(cp, piece, x):
    def between(expression, lower, upper):
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        return [
            *([expression[equal] == upper[equal]] if equal.any() else []),
            *([expression[below] >= lower[below]] if below.any() else []),
            *([expression[above] <= upper[above]] if above.any() else []),
        ]

    match piece.form:
        case ("Ellipsoid", A, center, radius):
            return [cp.quad_form(x - center, A, assume_PSD=True) <= radius**2]
        case ("Quadratic", A, b, bound):
            return [cp.quad_form(x, A, assume_PSD=True) + b @ x <= bound]
        case ("LeastSquares", M, b, radius):
            return [cp.norm(M @ x - b) <= radius]
        case ("Halfspace", a, bound):
            return [a @ x <= bound]
        case ("Linear", A, lower, upper):
            return between(A @ x, lower, upper)
        case ("Box", lower, upper):
            return between(x, lower, upper)
        case ("Simplex", total):
            return [x >= 0, cp.sum(x) == total]
        case ("Ball", p, center, radius):
            return [cp.norm(x - center, p) <= radius]
    raise NotImplementedError(piece.text)
