"""Text as people save it: the one place where bytes become lines."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from hpcbold._errors import InputError

_MARKS = {  # UTF-32's marks come first, since one of them begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "compressed twice",
    b"BZh9": "compressed with bzip2 (only gzip is unpacked)",
    b"\xfd7zXZ": "compressed with xz (only gzip is unpacked)",
    b"\x28\xb5\x2f\xfd": "compressed with zstd (only gzip is unpacked)",
}
_MARKUP = {"JSON": r'[\s\[]*+\{\s*+["}]', "XML or HTML": r"(?i)\s*+<(?:\?xml|!doctype|html)"}
#: What editors and web pages leave in text, and what it stands for.
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": "", "\f": " "}
#: No comment begins in Windows' 1.#IND, or in a spreadsheet's #N/A and #DIV/0!.
COMMENT = re.compile(
    r"(?:#(?!(?<=1\..)(?:IN[DF]|[QS]NAN)|N/A|[A-Z/0]{3,5}[!?])"
    r"|!(?<!#...!)(?<!#....!)(?<!#.....!)|%|//).*"
)
_FORTRAN_EXPONENT = re.compile(r"[dDqQ](?<=[\d.].)(?=[+-]?\d)")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped. No more than `limit` bytes are read."""
    try:
        size = path.stat().st_size
        content = bytearray()
        with path.open("rb") as file:  # a pipe or a device tells no size
            while size <= limit and (piece := file.read(2**20)):
                content += piece
                size = max(size, len(content))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise InputError(f"{path} is too large: the limit for such a file is {limit >> 20} MiB")
    return _unpacked(path, content, limit) if content.startswith(b"\x1f\x8b") else bytes(content)


def _unpacked(path: Path, packed: bytearray, limit: int) -> bytes:
    content = bytearray()
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            while len(content) <= limit and (piece := file.read(2**20)):
                content += piece
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is cut off or damaged: gzip cannot unpack it ({error})") from None
    if len(content) > limit:
        raise InputError(
            f"{path} is too large: it unpacks to more than the limit for such a file, "
            f"{limit >> 20} MiB"
        )
    if content.startswith(b"\x89HDF") or content[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{path} is a gzipped HDF5 file or tar archive: unpack it first")
    return bytes(content)


def read_text(path: Path, limit: int, wanted: str = "plain text") -> str:
    """Return a text file with \\n for every kind of line end.

    UTF-8, UTF-16 and UTF-32 are recognised. In a legacy code page, which cannot be told, all but
    ASCII becomes U+FFFD, which does no harm in comments and titles.
    """
    content = read_bytes(path, limit)
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise InputError(f"{path} is {kind}, where a text file is expected")
    encoding = _encoding(content)
    try:
        text = content.decode(encoding, errors="replace" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path} is cut off or damaged: it is not valid {encoding}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is damaged or not text: line {line} holds a zero byte")
    for lookalike, meaning in _LOOKALIKES.items():
        text = text.replace(lookalike, meaning)
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    for kind, start_of_text in _MARKUP.items():
        if re.match(start_of_text, text):
            raise InputError(f"{path} is {kind}, which is not read: save it as {wanted}")
    return text


def python_spelling(numbers: str) -> str:
    """Respell Fortran's 1.0D-03 and the typographic minus as Python reads them."""
    return _FORTRAN_EXPONENT.sub("e", numbers.replace("\u2212", "-").replace("\u2013", "-"))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
