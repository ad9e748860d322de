"""Matrix Market files. SciPy reads them, after checks for what it would misread."""

import io
import re
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from nearpoint._cli.files.source import Source, quoted

BANNER = "%%matrixmarket"
_WHOLE = r"\d{1,18}"
_VALUES = {
    "real": r"[-+]?(?:\d++\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|[-+]?(?i:inf|infinity)",
    "integer": r"[-+]?\d+",
}
_EXAMPLE = "%%MatrixMarket matrix coordinate real general"


def read_market(source: Source, lines: list[str]) -> Any:
    """A dense or sparse matrix."""
    filled = [(i, text) for i, line in enumerate(lines, 1) if (text := line.strip())]
    banner = filled[0][1].lower().split() if filled else []
    if len(banner) != 5 or banner[0] != BANNER:
        raise source.error(f"a Matrix Market file starts with a line like '{_EXAMPLE}'.", "line 1")
    layout, field, symmetry = banner[2:]
    body = [(i, text) for i, text in filled if not text.startswith("%")]
    if field == "complex":
        raise source.error("the matrix is complex. Save its real part.", "line 1")
    if not body:
        raise source.error("the size and the entries are missing. The file was cut short.")
    indices = [_WHOLE] * 2 if layout == "coordinate" else []
    _require(source, body[:1], [_WHOLE] * (3 if indices else 2), "the size of the matrix")
    rows, columns, *stated = map(int, body[0][1].split())
    source.require_shape((rows, columns), 2 * stated[0] if indices else None)
    # SciPy stops at the first character it does not expect, and so would read 1,5 as 1.
    value = [] if field == "pattern" else [_VALUES.get(field, _VALUES["real"])]
    meaning = ["a row", "a column"][: len(indices)] + [f"one {field} value"] * len(value)
    _require(source, body[1:], indices + value, ", ".join(meaning))
    triangle = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
    count = stated[0] if indices else triangle.get(symmetry, rows * (rows + 1) // 2)
    if count != len(body) - 1:
        cause = f"the size calls for {count:,} entries, but {len(body) - 1:,} follow."
        raise source.error(f"{cause} Correct it, or copy the file again.", f"line {body[0][0]}")
    if symmetry != "general" and rows != columns:
        raise source.error(f"a {symmetry} matrix must be square.", f"line {body[0][0]}")
    text = "\n".join(text for _, text in body).lower().replace("d", "e").replace("+", "")
    try:
        stream = io.BytesIO(f"%%MatrixMarket {' '.join(banner[1:])}\n{text}\n".encode())
        matrix = scipy.io.mmread(stream, spmatrix=False)
    except (ValueError, OverflowError) as error:
        found = re.match(r"Line (\d+): (.*)", str(error))
        place = found and f"line {[filled[0], *body][: int(found[1])][-1][0]}"
        raise source.error(f"{found[2] if found else error}", place) from error
    # A symmetric file that lists both triangles would have its entries doubled.
    if sparse.issparse(matrix) and symmetry != "general":
        places, times = np.unique(np.c_[matrix.row, matrix.col] + 1, axis=0, return_counts=True)
        if (times > 1).any():
            cause = "it is given twice, counting its mirror image. List only the lower triangle."
            raise source.error(cause, f"entry {tuple(places[times.argmax()].tolist())}")
    return matrix


def _require(source: Source, lines: list[tuple[int, str]], fields: list[str], meaning: str) -> None:
    matches = re.compile(r"[ \t]+".join(f"(?:{field})" for field in fields), re.ASCII).fullmatch
    for line, text in lines:
        if not matches(text):
            fix = " Use a decimal point, and spaces between numbers." if "," in text else ""
            raise source.error(f"expected {meaning}, not {quoted(text)}.{fix}", f"line {line}")
