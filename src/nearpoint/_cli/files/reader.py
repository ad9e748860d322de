"""The one reader: any supported file as an array, with its labels if it has any."""

import re
import zipfile
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._api.report.text import counted
from nearpoint._cli.files import binary, labels
from nearpoint._cli.files.delimited import delimited_grid
from nearpoint._cli.files.grid import Expect, Grid
from nearpoint._cli.files.layout import find_table, mirrored
from nearpoint._cli.files.libsvm import Libsvm, looks_like_libsvm, read_libsvm
from nearpoint._cli.files.market import BANNER, read_market
from nearpoint._cli.files.matching import Data, Labels, find_column, is_unique, note_alike
from nearpoint._cli.files.matlab import read_mat
from nearpoint._cli.files.numerals import counts, names_in, parse
from nearpoint._cli.files.source import Source, listed, quoted
from nearpoint._cli.files.spreadsheet import spreadsheet_grid
from nearpoint._cli.files.table import Table
from nearpoint._cli.files.text import read_lines

_MAGIC = 520  # bytes that tell the format; MATLAB 7.3 has HDF5's signature at 512
_RESAVE_MATLAB = "In MATLAB, load it and run save('file.mat', '-v7')"
_REFUSED = {
    rb"MATLAB (7\.3|.{505}\x89HDF)": f"a MATLAB 7.3 file, which is not read. {_RESAVE_MATLAB}.",
    rb"\x89HDF": f"an HDF5 file. Save the array as .npy. {_RESAVE_MATLAB}, if it came from there.",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV.",
    rb"\x80[\x02-\x05]": "a pickle, and nearpoint never unpickles. Save it with numpy.save.",
    rb"PAR1": "a Parquet file, which nearpoint does not read. Save it as CSV or .npy.",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": "packed with xz or zstd. Unpack it, or use gzip or bzip2.",
}
_LIBSVM_SUFFIXES = {".libsvm", ".svm", ".svmlight"}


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
        if re.match(signature, start, re.S):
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
        raise source.error("this archive is neither .xlsx nor .npz. Unpack it, or save it as CSV.")
    return _checked(binary.read_npz(source), source)


def _checked(values: Any, source: Source) -> Data:
    if values.dtype.kind not in "fiub":
        raise source.error(f"it holds {values.dtype.name} values. Save an array of real numbers.")
    if 0 in values.shape:
        raise source.error(f"the array is empty: its shape is {values.shape}.")
    return Data(values, (None,) * values.ndim, str(source))


def read_data(
    source: Source, expect: Expect, width: int | None = None, role: str | None = None
) -> Data:
    """The numbers in a file. Of a LIBSVM file, a vector is its classes and a matrix its rows.

    `width` is the number of columns that a matrix should have. In the `role` "bound" a number may
    be infinite, and in the role "symmetric" a matrix may be given by one triangle.
    """
    content = load(source, expect, width)
    if isinstance(content, Grid):
        full = mirrored(content) if role == "symmetric" and source.column is None else content
        data = _read_table(find_table(full), expect, role == "bound", width)
        if full is not content:
            side, top = data.labels
            if side and top and side != top and {*side} == {*top}:
                raise source.error("a triangle needs its rows in the order of its columns.")
            source.note("only one triangle is given, and is mirrored.")
        return data
    values = content.values if isinstance(content, Data) else _from_libsvm(content, source, expect)
    if (column := source.column) is not None:
        at = find_column(source, column, {}, range(values.shape[1] if values.ndim == 2 else 0))
        values = (sparse.csr_array(values) if sparse.issparse(values) else values)[:, [at]]
    size = " x ".join(f"{n:,}" for n in values.shape) or "1"
    source.summarise(f"{size} numbers{', sparse' * sparse.issparse(values)}; no labels")
    return Data(values, (None,) * values.ndim, str(source))


def _from_libsvm(content: Libsvm, source: Source, expect: Expect) -> Any:
    if expect is not Expect.VECTOR or content.classes is None or len(content.lines) == 1:
        return content.matrix
    for name, line in zip(content.classes, content.lines, strict=True):
        if parse(name) is None:
            raise source.error(f"the class {quoted(name)} is not a number.", f"line {line}")
    return np.array(list(map(parse, content.classes)))


def _read_table(table: Table, expect: Expect, infinite: bool, width: int | None) -> Data:
    source, codes = table.source, labels.identifiers(table)
    chosen = None if source.column is None else table.find(source.column)
    side = labels.label_column(table, expect, width)
    side = None if side == chosen else side
    columns = [i for i in table.columns if i != side] if chosen is None else [chosen]
    if chosen is None:
        unread = {i for i in table.text if i != side and labels.is_remark(table, i)}
        # A matrix that is as wide as the point has no identifiers, though an asset is called ID.
        for i in codes:
            unread |= {i} - {side} if len(columns) - len(unread) != width else set()
        if unread:
            names = listed([table.key(i) for i in sorted(unread)])
            source.note(f"left out as text or identifiers: {names}.")
        columns = [i for i in columns if i not in unread]
    if not columns:
        raise source.error("there are only labels, and no column of numbers.")
    others = sorted({*table.text, *codes} - {*columns})
    values, rows = table.numbers(columns, infinite=infinite), labels.row_labels(table, side, others)
    # A limit may well be called a total, and be the sum of others.
    if width is None and not infinite and (totals := labels.totals(table, rows, values)):
        rows = labels.row_labels(table.without(totals), side, others)
        values = np.delete(values, totals, axis=0)
    header = [table.names[i] for i in columns] if table.names else None
    if header and "" in header and len(header) > 1:
        place = f"header, column {columns[header.index('')] + 1}"
        raise source.error("the label is missing. Give every column one.", place)
    size = f"{counted(len(values), 'row')} of {counted(len(columns), 'number')}"
    if len(columns) == 1:
        size = f"{counted(len(values), 'number')} from {table.title(columns[0])}"
    named = [] if side is None else [table.title(side)]
    named += ["the header"] * (header is not None and len(columns) > 1)
    source.summarise(f"{size}; " + (f"labels from {' and '.join(named)}" if named else "no labels"))
    return Data(values, (rows, header), str(source))


def read_names(source: Source, count: int) -> Data:
    """One name for each of `count` entries, such as the sector of each asset."""
    grid = load(source, Expect.MATRIX)
    if not isinstance(grid, Grid):
        return read_data(source, Expect.VECTOR)
    rows = [names_in(grid.row(i).cells) for i in range(len(grid.records))]
    # Names cannot be told from a header by their look, so the count decides.
    across = len(rows) < count and source.column is None
    table = [row for row in rows[-2:] if len(row) >= count] if across else rows[-count:]
    above = rows[: len(rows) - len(table)]
    if len(set(map(len, table))) != 1 or sum(len(row) > 1 for row in above) > 1:
        cause = f"expected a name for each of the {count:,} entries, alone or beside their labels."
        raise source.error(f"{cause} Check for missing rows, or leave some out with skip and end.")
    grid.leave_out(range(len(above)), "a header")
    columns = [row[-count:] for row in table] if across else [*map(list, zip(*table, strict=True))]
    headings, every = dict(enumerate(above[-1] if above else [])), range(len(columns))
    # Labels differ from each other and groups repeat, whichever comes first.
    unique = [i for i in every if is_unique(columns[i])]
    side = next((i for i in unique if len(columns) < 3 or not counts(columns[i])), 0)
    if not isinstance(source.labels, bool | None):
        side = find_column(source, source.labels, headings, every)
    chosen = min(every, key=lambda i: (i == side, i in unique))
    if source.column is not None:
        chosen = find_column(source, source.column, headings, every)
    elif len(columns) > 2:
        example = source.setting("column", headings.get(chosen, chosen + 1))
        raise source.error(f"there are {len(columns)} columns. Pick one, as in {example}.")
    for i, noun in (chosen, "name"), (side, "label"):
        if "" in columns[i]:
            place = f"entry {columns[i].index('') + 1}"
            raise source.error(f"the {noun} is missing. Fill it in.", place)
    note_alike(source, columns[chosen], "groups")
    names = Labels(columns[side] * (side != chosen and source.labels is not False))
    names.others = {i + 1: columns[i] for i in unique if names and i not in (side, chosen)}
    part = "row" if across else "column"
    named = f"labels from {part} {side + 1}" if names else "no labels"
    source.summarise(f"{counted(len(columns[0]), 'name')} from {part} {chosen + 1}; {named}")
    return Data(np.array(columns[chosen]), (names,), str(source))
