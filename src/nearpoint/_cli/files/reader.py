"""The one reader: any supported file as an array, with its labels if it has any."""

import re
import zipfile
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._cli.files import binary
from nearpoint._cli.files.cells import read_cells
from nearpoint._cli.files.delimited import delimited_grid
from nearpoint._cli.files.grid import Expect, Grid, Row
from nearpoint._cli.files.layout import Layout, find_layout, name_in
from nearpoint._cli.files.libsvm import Libsvm, looks_like_libsvm, read_libsvm
from nearpoint._cli.files.market import BANNER, read_market
from nearpoint._cli.files.matlab import read_mat
from nearpoint._cli.files.numerals import is_mistyped, is_number
from nearpoint._cli.files.source import Source, listed, quoted
from nearpoint._cli.files.spreadsheet import spreadsheet_grid
from nearpoint._cli.files.text import read_lines

_MAGIC = 520  # bytes that tell the format; MATLAB 7.3 has HDF5's signature at 512
_RESAVE_MATLAB = "In MATLAB, load it and run save('file.mat', '-v7')"
_REFUSED = {
    rb"MATLAB 7\.3": f"a MATLAB 7.3 file, which nearpoint does not read. {_RESAVE_MATLAB}.",
    rb"\x89HDF": f"an HDF5 file. Save the array as .npy. {_RESAVE_MATLAB}, if it came from there.",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV.",
    rb"\x80[\x02-\x05]": "a pickle, and nearpoint never unpickles. Save it with numpy.save.",
    rb"PAR1": "a Parquet file, which nearpoint does not read. Save it as CSV or .npy.",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": "packed with xz or zstd. Unpack it, or use gzip or bzip2.",
}
_LIBSVM_SUFFIXES = {".libsvm", ".svm", ".svmlight"}
_TOTAL = re.compile(
    r"((grand )?total[se]?|totaal|sum|summ?a|summe|somme|gesamt|итого|合[計计]):?", re.I
)
_ROUNDED_TOTAL = 0.01  # how far a printed total may be from the sum of rounded entries


class Data(NamedTuple):
    """Numbers, dense or sparse, with the names along each axis."""

    values: Any
    labels: tuple[list[str] | None, ...]
    origin: str  # what messages call it


def load(source: Source, expect: Expect, width: int | None = None) -> Grid | Libsvm | Data:
    """A file in the nearest of three forms. The content tells the format, not the extension.

    `width` is the number of columns, for LIBSVM files, which do not state it.
    """
    start = b""
    try:
        # A pipe can be read only once, and is taken to be text.
        if not source.path.is_fifo():
            with source.path.open("rb") as stream:
                start = stream.read(_MAGIC)
    except OSError as error:
        raise source.unreadable(error) from error
    for signature, kind in _REFUSED.items():
        if re.match(signature, start):
            raise source.error(f"this is {kind}")
    suffixes = {suffix.lower() for suffix in source.path.suffixes[-2:]}
    if start.startswith(b"PK\x03\x04") or start.startswith(b"PK\x05\x06"):
        return _load_archive(source)
    # Version 4 of MATLAB's format has no signature, but starts with a small integer.
    if start.startswith(b"MATLAB 5") or (".mat" in suffixes and b"\0\0" in start[:4]):
        return _checked(read_mat(source), source)
    if source.member is not None:
        raise source.error("only .xlsx, .npz and .mat files have parts to name. Drop the name.")
    if start.startswith(b"\x93NUMPY"):
        return _checked(binary.read_npy(source), source)
    lines = read_lines(source)
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        raise source.error("the file has no data.")
    if first.lower().startswith(BANNER) or ".mtx" in suffixes:
        return _checked(read_market(source, lines), source)
    if ".json" in suffixes:
        raise source.error("nearpoint writes JSON but does not read it. Use CSV or .npy.")
    if suffixes & _LIBSVM_SUFFIXES or (source.delimiter is None and looks_like_libsvm(lines)):
        return read_libsvm(source, lines, width)
    return delimited_grid(source, lines, expect)


def _load_archive(source: Source) -> Grid | Data:
    with source.parsing("a .xlsx or .npz file"), zipfile.ZipFile(source.path) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names:
        return spreadsheet_grid(source)
    if not any(name.endswith(".npy") for name in names):
        raise source.error(
            "this archive is neither .xlsx nor .npz. Unpack it, or save the data as .xlsx or CSV."
        )
    return _checked(binary.read_npz(source), source)


def _checked(values: Any, source: Source) -> Data:
    if values.dtype.kind not in "fiub":
        raise source.error(f"it holds {values.dtype.name} values. Save an array of real numbers.")
    if 0 in values.shape:
        raise source.error(f"the array is empty: its shape is {values.shape}.")
    return Data(values, (None,) * values.ndim, str(source))


def read_data(
    source: Source, expect: Expect, *, infinite: bool = False, width: int | None = None
) -> Data:
    """The numbers in a file. Of a LIBSVM file, a vector is its classes and a matrix its rows."""
    content = load(source, expect, width)
    if isinstance(content, Grid):
        return _read_table(find_layout(content, expect), infinite)
    if isinstance(content, Libsvm):
        content = _from_libsvm(content, source, expect)
    if source.column is None:
        return content
    values, column = content.values, source.column
    if values.ndim != 2 or not isinstance(column, int) or not 1 <= column <= values.shape[1]:
        raise source.error(
            f"an array of shape {values.shape} has no column {quoted(column)}. Count from 1."
        )
    values = sparse.csc_array(values) if sparse.issparse(values) else values
    return Data(values[:, [column - 1]], (None, None), content.origin)


def _from_libsvm(content: Libsvm, source: Source, expect: Expect) -> Data:
    if expect is not Expect.VECTOR or content.classes is None or len(content.lines) == 1:
        return Data(content.matrix, (None, None), str(source))
    values = np.empty(len(content.lines))
    for i, name in enumerate(content.classes):
        try:
            values[i] = float(name)
        except ValueError:
            place = f"line {content.lines[i]}"
            raise source.error(f"the class {quoted(name)} is not a number.", place) from None
    return Data(values, (None,), str(source))


def _read_table(layout: Layout, infinite: bool) -> Data:
    grid, side = layout.grid, layout.labels
    chosen = grid.source.column
    columns = [i for i in layout.columns if i != side] if chosen is None else [layout.find(chosen)]
    side = None if side in columns else side
    remarks = _remarks(layout, columns) if chosen is None else []
    columns = [i for i in columns if i not in remarks]
    if not columns:
        raise grid.source.error("there are only labels, and no column of numbers.")
    cells = read_cells(layout, columns, [] if side is None else [side], infinite=infinite)
    if (
        side is not None
        and len(cells.lines) == 1
        and len(columns) > 1
        and layout.names.get(side) != ""
    ):
        grid.source.note(f"{quoted(cells.texts[side][0])} is taken as the name of the row.")
    rows = None
    if side is not None:
        rows = [name_in(cell) for cell in cells.texts[side]]
        if "" in rows and len(rows) > 1:
            row = Row(cells.lines[rows.index("")], [], 0)
            raise grid.error("the label is missing. Give every row one.", row, side)
        if len(rows) > 2 and _TOTAL.fullmatch(rows[-1]) and _adds_up(cells.numbers):
            raise grid.error(
                f"{quoted(rows[-1])} is the sum of the rows above, not an entry. Remove the row.",
                Row(cells.lines[-1], [], 0),
            )
    names = [layout.names[i] for i in columns] if layout.names else None
    if names and "" in names and len(names) > 1:
        column = columns[names.index("")] + 1
        raise grid.source.error(
            "the label is missing. Give every column one.", f"header, column {column}"
        )
    return Data(cells.numbers, (rows, names), str(grid.source))


def _remarks(layout: Layout, columns: list[int]) -> list[int]:
    """The headed columns of text beside the labels, in which no cell could be meant as a number."""
    remarks = [i for i in columns if i in layout.text and layout.names]
    count = 0
    for row in layout.rows() if remarks else ():
        remarks = [i for i in remarks if not (is_number(row.cells[i]) or is_mistyped(row.cells[i]))]
        count += 1
    if count < 2 or not remarks:
        return []
    layout.grid.source.note(f"text is left out: {listed([layout.names[i] for i in remarks])}.")
    return remarks


def _adds_up(values: Any) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.allclose(values[:-1].sum(axis=0), values[-1], rtol=_ROUNDED_TOTAL, atol=0))


def read_names(source: Source, count: int) -> Data:
    """One name for each of `count` entries, such as the sector of each asset."""
    content = load(source, Expect.MATRIX)
    if not isinstance(content, Grid):
        return read_data(source, Expect.VECTOR)
    rows = list(content.rows())
    # Names cannot be told from a header by their look, so the count decides.
    across = len(rows) < count and source.column is None
    table = rows[-2:] if across else rows[-count:]
    if across:
        table = [row for row in table if len(row.cells) >= count]
    above = rows[: len(rows) - len(table)]
    widths = {len(row.cells) for row in table}
    if len(widths) != 1 or len([row for row in above if len(row.cells) > 1]) > 1:
        raise source.error(
            f"expected a name for each of the {count:,} entries, alone or beside their labels. "
            "Check for missing and extra rows."
        )
    cells = [[name_in(cell) for cell in row.cells] for row in table]
    columns = (
        [row[-count:] for row in cells] if across else list(map(list, zip(*cells, strict=True)))
    )
    headings = dict(enumerate(map(name_in, above[-1].cells))) if above else {}
    # Labels differ from each other and groups repeat, whichever comes first.
    side = max(range(len(columns)), key=lambda i: len(set(columns[i])) == count)
    chosen = next((i for i in range(len(columns)) if i != side), side)
    if source.column is not None:
        chosen = Layout(content, table[0], range(len(columns)), headings, [], 0).find(source.column)
    elif len(columns) > 2:
        example = source.setting("column", headings.get(chosen, chosen + 1))
        raise source.error(f"there are {len(columns)} columns. Pick one, as in {example}.")
    for i, noun in (chosen, "name"), (side, "label"):
        if "" in columns[i]:
            place = f"entry {columns[i].index('') + 1}"
            raise source.error(f"the {noun} is missing. Fill it in.", place)
    labels = None if side == chosen else columns[side]
    return Data(np.array(columns[chosen]), (labels,), str(content.source))
