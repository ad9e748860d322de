"""From the values in a problem file to constraints, with every input in the point's order."""

import copy
import inspect
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

import nearpoint
from nearpoint._cli.files import schema
from nearpoint._cli.files.document import Section
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.matching import Axis, Data, as_vector, require_unique
from nearpoint._cli.files.numerals import counts, parse
from nearpoint._cli.files.schema import Kind, plan
from nearpoint._cli.files.source import FileError, quoted, suggestion
from nearpoint._cli.files.values import read_groups, read_value
from nearpoint._linalg.finite import require_finite

_FACTOR_KEYS = ("f", "factor", "diagonal")


@contextmanager
def _located(section: Section, key: str | None = None) -> Iterator[None]:
    """Add the place in the file to what the library says of bad input."""
    try:
        yield
    except FileError:
        raise
    except (ValueError, TypeError) as error:
        raise section.error(str(error), key) from error


def _dense(section: Section, data: Data) -> Data:
    if not sparse.issparse(data.values):
        return data
    section.source.require_memory(8 * math.prod(data.values.shape), f"{data.origin}, made dense,")
    return data._replace(values=data.values.toarray())


def read_point(top: Section, expect: Expect, role: str | None) -> Data:
    """The point, which is a vector if it is one row or column and no matrix is expected."""
    point = _dense(top, read_value(top, "point", expect, None, role))
    point = point if expect is Expect.MATRIX else as_vector(point)
    if point.values.ndim == 0:
        raise top.error("the point must be a list, as in [3, 4], or a file.", "point")
    with _located(top, "point"):
        require_finite(point.values, point.origin)
    for labels in filter(None, point.labels):
        require_unique(labels, point.origin)
    if expect is not Expect.MATRIX and point.values.ndim > 1 and not point.inline:
        fix = f'{{ file = "...", column = "{(point.labels[1] or ["heading"])[0]}" }}'
        cause = f"all {point.values.shape[1]:,} columns of numbers are taken as one point."
        top.source.notes.append(f"Note: {point.origin}: {cause} To project one, say point = {fix}.")
    return point


class Builder:
    """Reads each value in its role, and lines it up with the point."""

    def __init__(self, point: Data, notes: list[str]) -> None:
        self._size, self._notes, axes = point.values.size, notes, point.values.ndim
        nouns = ["entries"] if axes == 1 else ["rows"] + ["columns"] * (axes - 1)
        self._axes = [Axis(point, i, noun, notes) for i, noun in enumerate(nouns)]
        flat = point._replace(values=point.values.ravel(), labels=(None,))
        self._entries = self._axes[0] if axes == 1 else Axis(flat, 0, "entries", notes)
        self._rows = self._entries  # of the matrix that was read last

    def named(self, section: Section, planned: tuple[Kind, dict[str, str]]) -> Any:
        """The constraint that `section` gives, with its name."""
        return self.construct(section, *planned, name=section.typed("name", str, "in quotes"))

    def construct(self, section: Section, kind: Kind, keys: dict[str, str], **extra: Any) -> Any:
        """Call a constructor with the values that `section` gives."""
        constructor: Any = kind
        parameters = inspect.signature(constructor).parameters
        for argument, key in keys.items():
            if key not in section.items and parameters[argument].default is inspect.Parameter.empty:
                raise section.error(f"{key} is missing. Add {key} = ... to this {kind.__name__}.")
        arguments = {}
        for argument, key in keys.items():
            if key in section.items:
                read = getattr(self, kind._roles[argument].name.lower())
                # What a bound is where none is given.
                unbounded = -math.inf if argument == "lower" else math.inf
                options = {"fill": unbounded} if argument in kind._may_be_infinite else {}
                arguments[argument] = read(section, key, **options)
        with _located(section):
            return constructor(**arguments, **extra)

    # One method for each role.

    def text(self, section: Section, key: str) -> str:
        return section.typed(key, str, "a word in quotes").strip().lower()

    def number(self, section: Section, key: str, fill: float | None = None) -> float:
        values = self.list(section, key)
        if values.size != 1:
            raise section.error(f"{key} must be one number, not {values.size:,}.", key)
        number = float(values.item())
        return int(number) if type(section.items[key]) is int and math.isfinite(number) else number

    def list(self, section: Section, key: str) -> Any:
        return as_vector(_dense(section, read_value(section, key, Expect.VECTOR))).values

    def entries(self, section: Section, key: str, fill: float | None = None) -> Any:
        expect = Expect.VECTOR if len(self._axes) == 1 else Expect.MATRIX
        data = read_value(section, key, expect, None, fill and "bound")
        return self._aligned(_dense(section, data), self._axes, fill=fill)

    def groups(self, section: Section, key: str) -> Any:
        return self._aligned(read_groups(section, key, self._size), self._axes)

    def rows(self, section: Section, key: str, fill: Any = None, spare: bool = False) -> Any:
        data = read_value(section, key, Expect.VECTOR, None, fill and "bound")
        return self._aligned(_dense(section, data), [self._rows], fill=fill, spare=spare)

    def constraint(self, section: Section, key: str) -> Any:
        section.typed(key, dict, 'a table such as { type = "ball", radius = 1 }')
        inner, image = section.inner(key), copy.copy(self)
        image._size, image._entries, image._axes = self._rows.size, self._rows, [self._rows]
        return image.named(inner, plan(inner, schema.CONSTRAINTS, "name"))

    def matrix(self, section: Section, key: str) -> Any:
        if self._is_factored(section, key):
            return self._factored(section.inner(key))
        data = self._read_matrix(section, key)
        if data.values.shape[1:] == (1,) and data.values.shape[0] == self._size > 1:
            cause = f"{data.origin} is one column, which may mean one row or a diagonal. Say which"
            fix = f'{key} = {{ file = "...", transpose = true }} or {{ diagonal = "..." }}.'
            raise section.error(f"{cause} with {fix}", key)
        data = self._entries.align(data, data.values.ndim - 1)
        self._rows = Axis(data, 0, "rows", self._notes)
        return data.values

    def square(self, section: Section, key: str) -> Any:
        if self._is_factored(section, key):
            return self._factored(section.inner(key))
        data = as_vector(self._read_matrix(section, key, "symmetric"))
        if data.values.ndim == 2:
            if len(set(shape := data.values.shape)) > 1:
                cause = f"it has {shape[0]:,} rows of {shape[1]:,} numbers, so it is not square."
                fix = "Give a matrix such as a covariance, not the returns that it comes from."
                raise FileError(f"{data.origin}: {cause} {fix}")
            # Names on one side serve for both, where the other has none or only counts.
            named = [side for side in data.labels if side and not counts(side)]
            if len(sides := named or [side for side in data.labels if side]) == 1:
                data = data._replace(labels=(sides[0], sides[0]))
            data = self._entries.align(data, 1, spare=True)
        return self._entries.align(data, 0, spare=True).values

    def norm(self, section: Section, key: str) -> Any:
        value = section.items[key]
        if isinstance(value, dict):
            inner = section.inner(key)
            norm = self.construct(inner, *plan(inner, schema.NORMS, "dual"))
            return norm.dual if inner.typed("dual", bool, "true or false") else norm
        word = str(value).strip().lower()
        if word in schema.MATRIX_NORMS:
            return word
        if (p := parse(word.removeprefix("l"))) is None or "," in word:
            forms = 'a number p, "inf", "nuclear", "spectral" or a table such as { type = ... }'
            hint = suggestion(word, schema.MATRIX_NORMS)
            raise section.error(f"norm must be {forms}, not {quoted(value)}.{hint}", key)
        return p

    def _read_matrix(self, section: Section, key: str, role: str | None = None) -> Data:
        data = read_value(section, key, Expect.MATRIX, self._size, role)
        if data.values.ndim == 0:
            fix = f"For a multiple of the identity write {key} = {{ diagonal = {data.values:g} }}."
            raise section.error(f"{key} must be a matrix, not one number. {fix}", key)
        if data.values.ndim > 2:
            raise section.error(f"{key} must be a matrix, but has shape {data.values.shape}.", key)
        return data

    @staticmethod
    def _is_factored(section: Section, key: str) -> bool:
        given = section.inner(key).items if isinstance(section.items[key], dict) else {}
        # "F" may also be the label of an entry, but then its value is one number.
        return bool({*_FACTOR_KEYS[1:]} & {*given}) or isinstance(given.get("f"), str | list | dict)

    def _factored(self, section: Section) -> Any:
        """FFᵀ + diag(d), of which either part may be absent."""
        section.allow(_FACTOR_KEYS)
        if "f" in section.items and "factor" in section.items:
            raise section.error("factor and F are the same thing. Keep one.", "factor")
        self._rows = self._entries
        diagonal = self.rows(section, "diagonal", spare=True) if "diagonal" in section.items else 0
        key = next((key for key in _FACTOR_KEYS[:2] if key in section.items), None)
        if key is None:
            return np.full(self._size, diagonal, float)
        data = read_value(section, key, Expect.MATRIX)
        if (vector := as_vector(data)).values.ndim == 1 and vector.values.size == self._size:
            data = Data(vector.values[:, None], (vector.labels[0], None), data.origin)
        if data.values.ndim != 2:
            raise section.error(f"{key} must have a row for each entry of the point.", key)
        # Distinct whole numbers beside fractions are more likely identifiers than loadings.
        doubt = getattr(data.labels[0], "doubt", None)
        if doubt and (data.values % 1).any() and data.values[:, 0].max() > 2:
            raise doubt
        return nearpoint.LowRank(self._entries.align(data, 0, spare=True).values, diagonal=diagonal)

    def _aligned(self, data: Data, axes: Any, **options: Any) -> Any:
        if data.values.ndim == 0:
            return data.values
        if data.values.ndim != len(axes):
            data = as_vector(data)
            if data.values.ndim == 1 and len(axes) > 1:
                axes = [self._entries]
        if data.values.ndim != len(axes):
            raise FileError(
                f"{data.origin}: it has shape {data.values.shape}, but shape "
                f"{tuple(axis.size for axis in axes)} is needed. To read one column of a table, "
                'give it as { file = "...", column = "heading" }.'
            )
        for i, axis in enumerate(axes):
            data = axis.align(data, i, **options if len(axes) == 1 else {})
        return data.values
