"""From the bytes of a text file to its lines: compression, encoding and line ends."""

import bz2
import gzip
import io
import re

import numpy as np

from nearpoint._cli.files.source import Source
from nearpoint._linalg import memory as _memory

# Bytes of memory for each byte of text: the bytes, the lines, and the numbers made from them.
EXPANSION = 6
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32", b"\xef\xbb\xbf": "utf-8"}
_MARKS |= {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_CODE_PAGE = "cp1252"  # what Windows writes in Western Europe and the Americas
_SNIFFED = 4096  # bytes
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")  # an accented Latin one
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")
_BLOCK = 2**20  # bytes searched at a time
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")


def read_lines(source: Source) -> list[str]:
    """The lines of a file, without their ends. Those that the user skips come back empty."""
    try:
        source.require_memory(EXPANSION * source.path.stat().st_size)
        data = source.path.read_bytes()
    except OSError as error:
        raise source.unreadable(error) from error
    data = _unpacked(data, source)
    text, suspect = _decoded(data, source), _has_control_bytes(data)
    del data
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")  # DOS ended a file with Ctrl-Z
    if suspect and (found := _BINARY.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        cause = f"the byte {ord(found[0]):#04x} does not belong in text. The file is damaged"
        raise source.error(f"{cause} or in another format; save it as CSV.", f"line {line}")
    lines = text.replace("\ufeff", "").split("\n")  # joined files keep their byte-order marks
    lines[: source.skip] = [""] * min(source.skip, len(lines))
    return lines[: source.end]


def _has_control_bytes(data: bytes) -> bool:
    """A test for `_BINARY` that is far quicker than the search."""
    codes = np.frombuffer(data, np.uint8)
    blocks = (codes[i : i + _BLOCK] for i in range(0, codes.size, _BLOCK))
    return any(b.compress(b < 32).tobytes().translate(None, b"\t\n\v\f\r") for b in blocks)


def _unpacked(data: bytes, source: Source) -> bytes:
    if not (data.startswith(b"\x1f\x8b") or _BZIP2.match(data)):
        return data
    unpack = bz2.open if data.startswith(b"BZ") else gzip.open
    with source.parsing("compressed text"), unpack(io.BytesIO(data)) as stream:
        size = 0
        # Neither format states its true size, so it is counted before any more is kept.
        while block := stream.read(_memory.SMALL_REQUEST):
            size += len(block)
            source.require_memory(EXPANSION * size, "reading only the start of the unpacked text")
        stream.seek(0)
        return stream.read()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of digits and separators.
    even, odd = data[:_SNIFFED:2], data[1:_SNIFFED:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) > 4 * low.count(0):
            return encoding
    return None


def _decoded(data: bytes, source: Source) -> str:
    stated = _marked_encoding(data) or source.encoding
    # Text that is UTF-8 in part is damaged, and a code page would garble the sound part.
    guesses = ["utf-8"] if _UTF8_LETTER.search(data[:_BLOCK]) else ["utf-8", _CODE_PAGE]
    fix = "save the file as UTF-8"
    if source.has_settings:
        fix += f", or give its encoding, as in {source.setting('encoding', 'cp1250')}"
    for encoding in [stated] if stated else guesses:
        try:
            text = data.decode(encoding)
        except LookupError:
            raise source.error(f"'{encoding}' is no text encoding, as cp1250 is.") from None
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            continue
        if not stated and encoding == _CODE_PAGE:
            source.note(f"not UTF-8, so read as Windows-1252. If names look wrong, {fix}.")
        return text
    line = data.count(b"\n", 0, start) + 1
    raise source.error(f"this is not {stated or 'UTF-8'} text; {fix}.", f"line {line}")
