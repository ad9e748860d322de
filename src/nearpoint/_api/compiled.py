"""The ways into the compiled dense solver, and its answer as a `Result`.

Constraints made of plain arrays carry their own blocks, so a call goes straight to the core. Any
other input is presolved first, and its parts then become blocks. Whatever the core does not take or
finish comes back as None, and goes to the general solvers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint import _native
from nearpoint._api.options import Options
from nearpoint._api.presolve import Presolve
from nearpoint._api.report.text import largest_moves
from nearpoint._api.result import Result
from nearpoint._linalg.dense import SINGLE_EPS
from nearpoint._linalg.operators import Operator
from nearpoint._linalg.stored import written_out
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.objective import Objective
from nearpoint._model.inputs.matrices import SMALL_ORDER
from nearpoint._model.rows import Rows
from nearpoint._model.status import Status
from nearpoint._native import blocks
from nearpoint._native.blocks import Block

# The general solvers are slow on several sets, so structured matrices are then written out up to:
_ORDER_BESIDE_SETS = 600
_SINGLE_TOL = SINGLE_EPS / 8


def compiled_projector(constraints: Any, objective: Any, options: Options) -> Any:
    """The core's solver for constraints or blocks, unless the options ask for a general one."""
    if _native.core is None or options.method != "auto" or options.callback is not None:
        return None
    limits = options.tol, options.max_passes, options.time_limit, options.strict
    return _native.core.Projector(constraints, objective, *limits)


def recorded_result(answer: Any, tol: float, projection: bool = True) -> Result:
    """The core's answer. All fields but x and the status are read from its record when wanted."""
    x, entries, heads, solved = answer
    if x.itemsize < 8 and tol < _SINGLE_TOL:
        tol = _SINGLE_TOL
    result = object.__new__(Result)
    fields = result.__dict__
    fields["x"], fields["_tol"] = x, tol
    fields["status"] = Status.SOLVED if solved else Status.INFEASIBLE
    fields["_record"] = entries, heads, tol, projection
    return result


def solve_directly(
    solver: Any, point: Any, start: Any, tol: float, projection: bool = True
) -> Result | None:
    """The result for a plain array, if the core finds the answer or a proof."""
    if solver is None:
        return None
    guess = None
    if start is not None:
        plain = isinstance(start, Result) and type(start.x) is np.ndarray
        if not (plain and start.x.shape == getattr(point, "shape", None)):
            return None
        guess = (start.x, start.multipliers) if start.status is not Status.INFEASIBLE else None
    answer = solver.solve(point, guess)
    return recorded_result(answer, tol, projection) if is_final(answer) else None


def is_final(answer: Any) -> bool:
    """Whether the core has an answer that needs no presolve, which best explains empty sets."""
    return answer is not None and (answer[3] or sum(h[1] == "none" for h in answer[2]) < 2)


def part_block(constraint: Constraint, part: Any, most_order: int) -> tuple[Any, ...] | None:
    """The block of a constraint that is bound to a space."""
    block: Block | None
    if isinstance(part, Rows):
        way, matrix = part.reported, part.matrix
        if isinstance(matrix, Operator):
            return None
        if sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] > most_order**2:
            return None
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        block = Block(blocks.ROWS, matrix, part.lower, part.upper)
    else:
        way = part.reported if isinstance(part, Function) else "none"
        block = part.as_block(most_order)
    return block and block.packed((constraint._label, way, constraint.name is not None))


def objective_block(matrix: Operator, most_order: int, *, projection: bool = True) -> Any:
    """The block of a checked metric or quadratic objective."""
    entries = written_out(matrix, most_order, symmetric=True)
    kind = blocks.ELLIPSOID if projection else blocks.QUADRATIC
    return None if entries is None else Block(kind, entries).packed()


def presolved_projector(presolved: Presolve, objective: Objective, options: Options) -> Any:
    """The core's solver for presolved constraints, if it has a form for each of them."""
    matrix = objective.function.quadratic
    if _native.core is None or presolved.empty or matrix is None:
        return None
    order = _ORDER_BESIDE_SETS if len(presolved.sets) > 1 else SMALL_ORDER
    if presolved.space.size > _native.core.most_order and (
        presolved.functions or presolved.mapped or not presolved.sets
    ):
        return None
    own = None
    if not objective.euclidean:
        own = objective_block(matrix, order, projection=objective.projection)
    pairs = zip(presolved.constraints, presolved.parts, strict=True)
    listed: Sequence[Any] = [part_block(*pair, order) for pair in pairs]
    if any(block is None for block in listed) or (own is None and not objective.euclidean):
        return None
    return compiled_projector(listed, own, options)


def solve_presolved(
    solver: Any, presolved: Presolve, objective: Objective, tol: float, start: Any
) -> Result | None:
    """The result in the point's own shape, type and labels."""
    if solver is None:
        return None
    space, guess = presolved.space, None
    function: Any = objective.function
    point = objective.start if objective.projection else function.linear / 2
    if start is not None and start.status is not Status.INFEASIBLE:
        guess = presolved.flat_start(start), start.multipliers
    if (answer := solver.solve(point.astype(space.dtype, copy=False), guess)) is None:
        return None
    result = recorded_result(answer, tol, objective.projection)
    if objective.projection and space.labels is not None:
        vars(result)["_moves"] = largest_moves(point, result.x.reshape(space.shape), space.labels)
    vars(result)["x"] = space.restore(result.x)
    return result
