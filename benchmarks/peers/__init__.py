"""Other ways to solve the same problems, each set up as an expert would.

A peer is a function from a problem to an `Answer`, all of which is timed, or else it is `Direct`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import nearpoint as npt
from benchmarks.peers import by_hand, conic, direct, nonlinear
from benchmarks.problems import Problem

DAQP, QUADPROG, PIQP, QOCO, CLARABEL = "DAQP", "quadprog", "PIQP", "QOCO", "Clarabel"
CVXPY, SCS, IPOPT = "CVXPY + Clarabel", "CVXPY + SCS", "IPOPT"
SLSQP, TRUST, DUAL, ADMM = "SLSQP", "trust-constr", "dual by hand", "consensus ADMM"
PAPER = "paper's method"
# An interior point's error is about the root of its gap, so the tolerances go far down.
TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-12, 1e-14)


class Direct(NamedTuple):
    """A solver called through its own interface, on data that is already in its own format.

    `prepare(problem, tol, keep)` is not timed. It returns `solve(q)`, which minimises the problem's
    ½xᵀPx + qᵀx for a new q, or for its own by default. A projection has P = I and q = −x0. With
    `keep`, one solver object serves all the calls.
    """

    prepare: Callable
    tolerances: tuple[float, ...] = TOLERANCES  # it gets the first that gives the accuracy


def paper_method(problem: Problem, tol: float = 1e-8) -> npt.Result:
    return npt.project(problem.x0, problem.constraints(), method="vaidya", tol=tol)


PEERS = {
    DAQP: Direct(direct.daqp),
    QUADPROG: Direct(direct.quadprog, (0.0,)),
    PIQP: Direct(direct.piqp),
    QOCO: Direct(direct.qoco),
    CLARABEL: Direct(direct.clarabel),
    IPOPT: Direct(nonlinear.ipopt),
    DUAL: by_hand.dual,
    ADMM: by_hand.admm,
    SLSQP: nonlinear.slsqp,
    TRUST: nonlinear.trust_constr,
    CVXPY: partial(conic.solve, solver="CLARABEL"),
    SCS: partial(conic.solve, solver="SCS"),
    PAPER: paper_method,
}
