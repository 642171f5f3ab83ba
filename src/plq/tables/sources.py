"""From a path or standard input to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from plq.errors import InputError

MOST_BYTES = 2**30
MOST_CELLS = 200_000_000
MOST_COLUMNS = 20_000

UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def check_size(size: int, limit: int, unit: str) -> None:
    """Refuse a file past one of the limits."""
    if size > limit:
        raise InputError(f"the file has more than {limit:,} {unit}, which is the limit; split it")


def read_bytes(source: Path | None) -> bytes:
    """Return the content of a file, or of standard input, unpacked if it is compressed."""
    if source is None:
        data = _limited(sys.stdin.buffer, "bytes")
    else:
        try:
            check_size(source.stat().st_size, MOST_BYTES, "bytes")
            with source.open("rb") as stream:
                data = _limited(stream, "bytes")
        except OSError as error:
            raise InputError(f"cannot read {source}: {error.strerror}") from None
    for magic, unpack in UNPACKERS.items():
        if data.startswith(magic):
            try:
                return _limited(unpack(io.BytesIO(data)), "bytes once unpacked")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"the compressed file is damaged or cut short: {error}") from None
    return data


def _limited(stream: IO[bytes], unit: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 24):
        content.write(chunk)
        check_size(content.tell(), MOST_BYTES, unit)
    return content.getvalue()


def decode(data: bytes, encoding: str | None, warnings: list[str]) -> str:
    """Return the text, without a byte-order mark or the padding that some loggers leave."""
    encoding = encoding or marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(f"line {line} is not {encoding} text; give --encoding") from None
        text = data.decode("utf-8", "plq.cp1252")
        warnings.append(
            f"line {line} is not UTF-8 and was read as Windows-1252; "
            "if names look wrong, give --encoding"
        )
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {encoding!r} is unknown; try utf-8 or cp1252") from None
    head = text[:4096].rstrip("\0")
    if sum(c < "\t" or "\x0e" <= c < " " for c in head) > 2 + len(head) / 20:
        raise InputError("the file is not text, xlsx or Parquet; export it as one of those")
    return text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")


def as_text(argument: str) -> str:
    """Return a command line argument with any bytes that were not UTF-8 read as Windows-1252."""
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "plq.cp1252")


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]  # digits and separators in UTF-16 have a zero for every other byte
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 > 8 * head[1 - offset :: 2].count(0):
            return encoding
    return None


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("plq.cp1252", _as_windows_text)
