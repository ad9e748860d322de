"""Opens pickles of version 1, which name private modules and hold private state.

An import finder stands in for those modules. It gives today's class for each one that users hold,
and a `Placeholder` for any other. `upgrade` then turns placeholders into constructor arguments.
Every import of nearpoint runs this module, so it imports almost nothing.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_OLD_MODULES = (
    *("_batch", "_constraints", "_edge", "_engine", "_inputs", "_layer", "_objectives"),
    *("_operators", "_parts", "_projector", "_result", "_sets"),
)
_MOVED = {
    "Batch": "nearpoint._api.batch.results:Batch",
    "Step": "nearpoint._model.status:Step",
    "Usage": "nearpoint._model.status:Usage",
    "Norm": "nearpoint._model.norms.named:Norm",
    "_Dual": "nearpoint._model.norms.named:_Dual",
    "AutogradSmooth": "nearpoint._interfaces.torch.smooth:AutogradSmooth",
    "Held": "nearpoint._interfaces.torch.modules:ArgumentModule",
    "Recipe": "nearpoint._interfaces.torch.modules:ConstraintModule",
}
_NAMED_TUPLES = {
    "Values": ("array", "labels", "what"),
    "Matrix": ("operator", "what", "rows", "columns", "symmetric"),
}
_RENAMED = {"_normal": "_a", "_linear": "_b", "_target": "_b", "_shift": "_b", "_signs": "_y"}


def imported(path: str) -> Any:
    """What "module:name" names."""
    module, name = path.split(":")
    return getattr(import_module(module), name)


class Placeholder:
    """The attributes of an object whose class is gone."""

    def __new__(cls, *fields: Any) -> "Placeholder":
        self = super().__new__(cls)
        vars(self).update(zip(_NAMED_TUPLES.get(cls.__name__, ()), fields, strict=False))
        return self


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if not name.lstrip("_")[:1].isupper():  # not a class
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        if name in _MOVED:
            return imported(_MOVED[name])
        for public in map(import_module, ("nearpoint", "nearpoint.norms")):
            if name in public.__all__:
                return getattr(public, name)
        return vars(self).setdefault(name, type(name, (Placeholder,), {}))


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package == "nearpoint" and inner.partition(".")[0] in _OLD_MODULES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


_FINDER = _Finder()


def install() -> None:
    """Let the old modules be imported. The finder comes last, so it hides no real module."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)


def upgrade(kind: str, state: dict[str, Any], derived: tuple[str, ...]) -> dict[str, Any]:
    """Leave in `state` the arguments of the class `kind`, and return the checked forms it held.

    `derived` names what the constructor computes today. State of a later version is left alone.
    """
    if "_arguments" not in state and kind in _ARGUMENTS:
        reader, *keys = _ARGUMENTS[kind]
        if all(key in state for key in keys):
            state["_arguments"] = reader(*(state.pop(key) for key in keys))
    return {
        _RENAMED.get(key, key): state.pop(key)
        for key, value in list(state.items())
        if _RENAMED.get(key, key) in derived or isinstance(value, Placeholder)
    }


def _matrix(operator: Any, labels: Any = None) -> Any:
    """The argument from which an operator was made. `labels` are those of its rows."""
    kind = type(operator).__name__
    if kind == "Foreign":
        return operator.operator
    if kind == "DiagonalPlusLowRank":
        diagonal = operator.diagonal
        if labels is not None:
            diagonal = imported("pandas:Series")(diagonal, labels)
        return imported("nearpoint:LowRank")(_matrix(operator.factor), diagonal)
    array = operator.diagonal if kind == "Diagonal" else operator.array
    array = array.T if kind == "Symmetric" else array
    # The checks allow for the rounding of the type that it was given in.
    if (precision := getattr(operator, "precision", 0.0)) > 1e-10:
        array = array.astype("float16" if precision > 1e-4 else "float32")
    if labels is None:
        return array
    if array.ndim == 1:
        return imported("pandas:Series")(array, labels)
    return imported("pandas:DataFrame")(array, labels, labels)


def _point(space: Any, vector: Any) -> Any:
    current = imported("nearpoint._model.inputs.space:Space")(
        space.shape, space.dtype, space.labels
    )
    current.name = space.name
    return current.restore(vector)


def _projector(options: Any, constraints: Any, metric: Any, start: Any, *_: Any) -> dict[str, Any]:
    metric = metric and _matrix(metric.operator, metric.columns)
    return {"constraints": constraints, "metric": metric, "start": start, **vars(options)}


def _smooth_objective(space: Any, start: Any, *others: Any) -> dict[str, Any]:
    keys = ("fun", "grad", "strong_convexity", "smoothness")
    return {"x0": _point(space, start), **dict(zip(keys, others, strict=False))}


def _quadratic_objective(space: Any, objective: Any, *_: Any) -> dict[str, Any]:
    """Only one with a large `LinearOperator` could be pickled."""
    function = objective.function
    return {"P": _matrix(function.matrix), "q": _point(space, function.linear / 2)}


# The classes that did not keep their arguments: how to recover those, and from which attributes.
_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "Projector": (_projector, "_options", "_constraints", "_metric", "_start", "_version"),
    "SmoothObjective": (
        *(_smooth_objective, "_space", "_start", "_fun", "_grad"),
        *("_modulus", "_smoothness", "_share"),
    ),
    "QuadraticObjective": (_quadratic_objective, "_space", "_objective", "_share"),
}
