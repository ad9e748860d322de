"""LIBSVM files: on each line a class, then index:value for the entries that are not zero."""

import io
import math
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._cli.files.numerals import is_missing, is_number, is_whole, parse
from nearpoint._cli.files.source import Source, quoted

_SAMPLE, _WIDTH = 50, 500  # the lines, and the characters of each, in which pairs are looked for
# A numeric class and a pair; or else pairs to the end, so that a time of day is not taken for one.
_LINE = re.compile(
    r"\s*([-+]?[\d.]+\s+\d+:[^\s:]|([^\s:]+\s+)?(qid:\d+\s+)?\d+:[^\s:;,]+(\s+\d+:|\s*$|\s*#))"
)
_CLASS = re.compile(r"\s*[-+\w]+\s*$")
_LARGEST_INDEX = 2**31 - 2  # scikit-learn's reader holds indices in a C int


class Libsvm(NamedTuple):
    """The rows of a LIBSVM file."""

    matrix: Any
    classes: list[str] | None  # None if no line has one
    lines: list[int]
    index_base: int


def looks_like_libsvm(lines: list[str]) -> bool:
    """Whether the first lines have index:value pairs."""
    sample = list(islice((line.strip()[:_WIDTH] for line in lines if line.strip()), _SAMPLE))
    paired = [_LINE.match(line) is not None for line in sample]
    # A row of zeros is only its class, and a title may have a time of day in it, so the
    # last line with more than one word decides unless most lines agree.
    telling = [p for p, line in zip(paired, sample, strict=True) if p or not _CLASS.match(line)]
    if paired.count(True) == 1 and paired[0] and not is_number(sample[0].split()[0]):
        return len(sample) == 1
    return bool(telling) and (telling[-1] or 2 * sum(telling) > len(telling))


def read_libsvm(source: Source, lines: list[str], width: int | None = None) -> Libsvm:
    """Read the rows, with `width` columns if that is known from elsewhere."""
    rows = _split(source, lines)
    try:
        matrix = _parsed(pairs for _, _, pairs in rows)
    except (ValueError, OverflowError):
        matrix = _parsed(_mended(source, line, pairs) for line, _, pairs in rows)
    indices, numbers = matrix.indices, [line for line, _, _ in rows]
    base = int((indices > 0).all()) if source.index_base is None else source.index_base
    width = width or max(int(indices.max(initial=0)) + 1 - base, 1)
    outside = np.flatnonzero((indices < base) | (indices >= width + base))
    if outside.size:
        row = np.searchsorted(matrix.indptr, outside[0], side="right") - 1
        cause = f"index {indices[outside[0]]} is outside the range {base} to {width + base - 1}."
        fix = f"if this file counts from {1 - base}, say {source.setting('index_base', 1 - base)}."
        raise source.error(f"{cause} Remove it, or {fix}", f"line {numbers[row]}")
    source.require_shape((len(rows),), matrix.nnz)
    matrix = sparse.csr_array((matrix.data, indices - base, matrix.indptr), (len(rows), width))
    classes = [name for _, name, _ in rows]
    return Libsvm(matrix, classes if any(classes) else None, numbers, base)


def _parsed(rows: Iterable[str]) -> Any:
    from sklearn.datasets import load_svmlight_file

    # The classes stay text, so scikit-learn is given a zero in place of each.
    text = "".join(f"0 {pairs}\n" for pairs in rows).replace("_", "?")  # float() takes 1_000
    matrix = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)[0]
    np.asarray_chkfinite(matrix.data)
    return matrix


def _split(source: Source, lines: list[str]) -> list[tuple[int, str, str]]:
    """The number, the class and the pairs of each line of data."""
    rows: list[tuple[int, str, str]] = []
    for number, line in enumerate(lines, 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        name = "" if ":" in words[0] else words.pop(0)
        if not rows and name and not is_number(name) and not _LINE.match(line):
            source.note(f"line {number} is taken as a title: {quoted(line.strip())}.")
            continue
        if not rows and words and ":" not in line:
            cause = f"{quoted(line.strip())} is not LIBSVM data, a class and index:value pairs."
            fix = f"Remove the line, or pass over it with {source.setting('skip', number)}."
            raise source.error(f"{cause} {fix}", f"line {number}")
        rows.append((number, name, " ".join(words)))
    if not rows:
        raise source.error("the file has no data.")
    return rows


def _mended(source: Source, line: int, pairs: str) -> str:
    """A line that scikit-learn may have refused, in order and in plain numbers; or its fault."""
    entries: dict[int, float] = {}
    for pair in pairs.split():
        index, colon, cell = pair.partition(":")
        if index == "qid":
            continue
        value = parse(cell) if "," not in cell else None
        if not (colon and is_whole(index)):
            cause = "is not index:value, with a whole number as the index and no spaces."
        elif len(index) > len(str(_LARGEST_INDEX)) or int(index) > _LARGEST_INDEX:
            cause = f"has an index above the limit of {_LARGEST_INDEX:,}. Renumber the features."
        elif value is None or not math.isfinite(value):
            fix = "Fill it in" if is_missing(cell) else "Write a finite number with a decimal point"
            cause = f"has no usable value. {fix}."
        elif int(index) in entries:
            raise source.error(f"index {int(index)} appears twice. Keep one.", f"line {line}")
        else:
            entries[int(index)] = value
            continue
        raise source.error(f"{quoted(pair)} {cause}", f"line {line}")
    return " ".join(f"{place}:{value!r}" for place, value in sorted(entries.items()))
