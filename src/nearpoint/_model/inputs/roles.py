"""The roles of a constructor's arguments."""

from enum import Enum, auto
from typing import Any, ClassVar

from nearpoint._pickling import PickledByArguments


class Role(Enum):
    """What an argument holds, and which axis it is lined up with."""

    TEXT = auto()
    NUMBER = auto()
    LIST = auto()  # numbers in the order given
    ENTRIES = auto()  # one number, or one for each entry of the point
    GROUPS = auto()  # a name for each entry of the point
    ROWS = auto()  # one number, or one for each row of the matrix
    MATRIX = auto()  # with a column for each entry of the point
    SQUARE = auto()  # a symmetric matrix, of the point's size
    NORM = auto()
    CONSTRAINT = auto()  # another constraint, on a vector with an entry for each row of the matrix
    FUNCTION = auto()

    @property
    def is_matrix(self) -> bool:
        """Whether the argument takes every form of matrix."""
        return self in (Role.MATRIX, Role.SQUARE)


class Declared(PickledByArguments):
    """A class that declares its arguments, for problem files, layers and pickles."""

    _file_type: ClassVar[str]  # its `type` in a problem file
    _roles: ClassVar[dict[str, Role]] = {}  # a matrix comes first: others are lined up with it
    _may_be_infinite: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "_file_type" in vars(cls):
            matrices = (key for key, role in cls._roles.items() if role.is_matrix)
            cls._matrix_argument = next(matrices, None)
