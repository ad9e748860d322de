"""MATLAB files up to version 7. SciPy reads them, after checks for what would crash it."""

import struct
import zlib
from typing import IO, Any

from scipy import io

from nearpoint._cli.files.binary import validated
from nearpoint._cli.files.source import Source, quoted

_NOT_NUMERIC = {"char", "cell", "struct", "object", "function", "opaque", "unknown"}
# From the format: the header's size, the types of element, and a variable's classes and flag.
_HEADER = 128
_NUMBERS, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, 15
_SPARSE, _DENSE, _COMPLEX = 5, range(6, 16), 0x800
_BLOCK = 2**14  # bytes unpacked at a time; they may grow a thousandfold


def read_mat(source: Source) -> Any:
    """One variable of a MATLAB file."""
    with source.parsing("a MATLAB file"), source.path.open("rb") as stream:
        found = {name: (shape, kind) for name, shape, kind in io.whosmat(stream)}
        numeric = [name for name in found if found[name][1] not in _NOT_NUMERIC and name[0] != "_"]
        if source.member in found and source.member not in numeric:
            cause = f"{quoted(source.member)} is a MATLAB {found[source.member][1]}, not a matrix."
            raise source.error(f"{cause} Save the numbers as a variable of their own.")
        name = source.choose(numeric, "numeric variable")
        shape, kind = found[name]
        source.require_shape(shape, 0 if kind == "sparse" else None)
        _check_elements(stream)
        stream.seek(0)
        return validated(io.loadmat(stream, variable_names=[name], spmatrix=False)[name])


def _check_elements(stream: IO[bytes]) -> None:
    """Raise if a numeric variable is damaged. SciPy trusts its tags, and may crash on them."""
    stream.seek(0)
    header = stream.read(_HEADER)
    if not header.startswith(b"MATLAB 5"):
        return
    pair = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while len(tag := stream.read(pair.size)) == pair.size:
        kind, size = pair.unpack(tag)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()  # which verifies the checksum
            while block := stream.read(min(_BLOCK, end - stream.tell())):
                unpacker.decompress(block)
        elif size:
            _check_variable(stream, pair, end)
        stream.seek(end)


def _check_variable(stream: IO[bytes], pair: struct.Struct, end: int) -> None:
    stream.seek(pair.size, 1)
    flags, _ = pair.unpack(stream.read(pair.size))
    if (category := flags & 0xFF) != _SPARSE and category not in _DENSE:
        return
    # The shape and the name, then a sparse matrix's two index arrays, then the values.
    count = 3 + 2 * (category == _SPARSE) + bool(flags & _COMPLEX)
    for part in range(count):
        kind, size = pair.unpack(stream.read(pair.size))
        if kind >> 16:  # a short element, which lies within its tag
            kind, size = kind & 0xFFFF, 0
        if stream.tell() + size > end or (part > 1 and kind not in _NUMBERS):
            raise ValueError("a variable is malformed")
        stream.seek(size + -size % pair.size, 1)
