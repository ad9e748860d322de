"""The format of pickles: a public name, a version, and constructor arguments or plain fields.

A pickle calls `nearpoint._restore(name, version)` and names no other part of the package, so that
files can move and private state can change. `_compat.py` opens those of version 1.
"""

from functools import cache
from importlib import import_module
from operator import attrgetter
from types import MemberDescriptorType
from typing import TYPE_CHECKING, Any, ClassVar, Self, SupportsIndex

import numpy as np

from nearpoint import _compat

VERSION = 2

_PACKAGE: Any = import_module("nearpoint")
# Users hold objects of these classes, but cannot import the classes.
_UNEXPORTED = {
    "Batch": "nearpoint._api.batch.results:Batch",
    "Step": "nearpoint._model.status:Step",
    "norms.dual": "nearpoint._model.norms.named:_Dual",
    "torch.smooth": "nearpoint._interfaces.torch.smooth:AutogradSmooth",
    "torch.arguments": "nearpoint._interfaces.torch.modules:ArgumentModule",
    "torch.constraint": "nearpoint._interfaces.torch.modules:ConstraintModule",
}
_NAMES = {path: name for name, path in _UNEXPORTED.items()}


def class_named(name: str) -> Any:
    """The class that pickles know by this name."""
    if name in _UNEXPORTED:
        return _compat.imported(_UNEXPORTED[name])
    try:
        return attrgetter(name)(_PACKAGE)
    except AttributeError:
        raise ValueError(
            f"This pickle holds a {name}, from a newer nearpoint. Upgrade nearpoint to open it."
        ) from None


def stored_name(cls: type) -> str | None:
    """The name of a class in pickles; None for a user's class."""
    return _stored_name(cls) if cls.__module__.startswith("nearpoint.") else None


@cache
def _stored_name(cls: type) -> str | None:
    name = cls.__name__
    if (path := f"{cls.__module__}:{name}") in _NAMES:
        return _NAMES[path]
    if name in _PACKAGE.__all__ and getattr(_PACKAGE, name) is cls:
        return name
    # Other names are in the public module that is called like one of the class's packages.
    for module in set(cls.__module__.split(".")).intersection(_PACKAGE._SUBMODULES):
        if getattr(getattr(_PACKAGE, module), name, None) is cls:
            return f"{module}.{name}"
    return None


def require_readable(name: str, version: int) -> None:
    """Refuse a pickle from a later release."""
    if version > VERSION:
        raise ValueError(
            f"This {name} was pickled by a newer nearpoint, in format {version}, and this release "
            f"reads formats up to {VERSION}. Upgrade nearpoint to open it."
        )


def restore(name: str, version: int, *arguments: Any) -> Any:
    """The value with these arguments or, without any, an empty object that awaits its state."""
    require_readable(name, version)
    cls = class_named(name)
    return cls(*arguments) if arguments else cls.__new__(cls)


def reduced(name: str, *arguments: Any) -> tuple[Any, ...]:
    """The value of `__reduce__` that leads to `restore`."""
    return _PACKAGE._restore, (name, VERSION, *arguments)


class PickledByName:
    """Pickles as its public name and `__getstate__`. A user's subclass keeps its own path."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if (name := stored_name(type(self))) is None:
            return super().__reduce_ex__(max(int(protocol), 2))  # earlier ones refuse __slots__
        return *reduced(name), self.__getstate__()


class PickledByArguments(PickledByName):
    """Pickles as its constructor's arguments, and is constructed again on its first use.

    The constructor keeps its arguments in `_arguments`. All that it derives from them is declared
    in `__slots__`, so that `vars(self)` holds only what must be stored, with whatever a user's
    subclass adds. The checked form of an argument `b` is `_b`, and that of a matrix is `_matrix`.

    Construction waits for the first use because checks call the user's operators, which may
    belong to an object that is still being unpickled.
    """

    _arguments: dict[str, Any]
    _matrix_argument: ClassVar[str | None] = None

    @classmethod
    def _public_class(cls) -> Any:
        """The built-in class that this one is, or derives from."""
        return next((base for base in cls.__mro__ if stored_name(base)), cls)

    @classmethod
    @cache
    def _derived(cls) -> tuple[str, ...]:
        bases = cls._public_class().__mro__
        return tuple(key for base in bases for key in vars(base).get("__slots__", ()))

    def _construct(self) -> None:
        self._public_class().__init__(self, **self._arguments)

    def _split_state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """A copy of the attributes, and the slots that are set."""
        slots = {}
        for cls in type(self).__mro__:
            for key, member in vars(cls).items():
                if isinstance(member, MemberDescriptorType):
                    try:
                        slots[key] = member.__get__(self)
                    except AttributeError:
                        continue
        return dict(vars(self)), slots

    def _upgrade(self) -> None:
        """Replace the private state of version 1, if there is any, by arguments."""
        cls, state = self._public_class(), vars(self)
        checked = _compat.upgrade(cls.__name__, state, self._derived())
        if checked and "_arguments" in state:
            self._arguments = self._arguments_as_checked(checked)

    def _arguments_as_checked(self, checked: dict[str, Any]) -> dict[str, Any]:
        """The arguments, without what the user wrote into them after they had been copied."""
        matrix = self._matrix_argument
        return {
            key: _as_checked(value, checked.get("_matrix" if key == matrix else f"_{key}"))
            for key, value in self._arguments.items()
        }

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        self._upgrade()  # a subclass's own __setstate__ has not done so
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> Any:
        self._upgrade()
        state, slots = self._split_state()
        checked = {key: slots.pop(key) for key in self._derived() if key in slots}
        if "_arguments" in state:
            state["_arguments"] = self._arguments_as_checked(checked)
        state["_pickle_version"] = VERSION  # for a subclass, which does not pass through `restore`
        return (state, slots) if slots else state

    def __setstate__(self, state: Any) -> None:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(attributes or {})
        require_readable(type(self).__name__, vars(self).pop("_pickle_version", 1))
        for key, value in slots.items():
            object.__setattr__(self, key, value)
        self._upgrade()

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        PickledByArguments.__setstate__(twin, self._split_state())  # which repeats no check
        return twin

    if not TYPE_CHECKING:  # type checkers would accept every attribute

        def __getattr__(self, key: str) -> Any:
            if key in self._derived():
                self._upgrade()  # a subclass's own __setstate__ has not done so
                if "_arguments" in vars(self):
                    self._construct()
            return object.__getattribute__(self, key)


def _as_checked(given: Any, checked: Any) -> Any:
    """A list or array, or the constructor's copy of it if the two now differ."""
    if not isinstance(given, list | np.ndarray):
        return given
    checked = getattr(checked, "operator", checked)
    if not isinstance(checked, np.ndarray | float):
        checked = getattr(checked, "array", getattr(checked, "diagonal", None))
    if not isinstance(checked, np.ndarray | float):
        return given
    if np.ndim(checked) == 1 < np.ndim(given) and np.size(checked) == np.size(given):
        checked = np.reshape(checked, np.shape(given))  # it is held flat
    # A symmetric matrix may be held transposed.
    if np.array_equal(given, checked) or np.array_equal(given, np.transpose(checked)):
        return given
    if isinstance(given, np.ndarray) and given.dtype.kind == "f":
        return np.asarray(checked, given.dtype)  # the type sets the tolerance of the checks
    return checked
