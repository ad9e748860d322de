"""Other ways to solve the same problems, each set up as an expert would.

A peer takes a `Problem` and returns an `Answer`. Its tolerances are set to give an error near
1e-8 on the easy family, or as near as the solver can come.
"""

from functools import partial

import nearpoint as npt
from benchmarks.peers import by_hand, conic, nonlinear
from benchmarks.problems import Problem

CLARABEL, SCS = "CVXPY + Clarabel", "CVXPY + SCS"
SLSQP, TRUST, DUAL, ADMM = "SLSQP", "trust-constr", "dual by hand", "consensus ADMM"
PAPER = "paper's method (Vaidya)"


def paper_method(problem: Problem, tol: float = 1e-8) -> npt.Result:
    return npt.project(problem.x0, problem.constraints(), method="vaidya", tol=tol)


PEERS = {
    DUAL: by_hand.dual,
    ADMM: by_hand.admm,
    SLSQP: nonlinear.slsqp,
    TRUST: nonlinear.trust_constr,
    CLARABEL: partial(conic.solve, solver="CLARABEL"),
    SCS: partial(conic.solve, solver="SCS"),
    PAPER: paper_method,
}


def chosen(*names: str) -> dict:
    return {name: PEERS[name] for name in names}
