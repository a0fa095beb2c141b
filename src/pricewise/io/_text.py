"""The one place where files become text, and the errors and notices that point into them."""

import codecs
import difflib
import gzip
import io
import os
import re
import unicodedata
import warnings
import zlib
from collections.abc import Iterable
from typing import IO, Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
File: TypeAlias = PathLike | IO[Any]

MOST_BYTES = 512 << 20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV or .xlsx, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as .xlsx, or save the sheet as CSV",
    b"%PDF-": "a PDF document, not a text file",
    b"{\\rtf": "a rich text document; save it as plain text",
}
_TYPESET = {
    **dict.fromkeys([0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0xAD, *range(0x200B, 0x2010), 0x2060, 0xFEFF], ""),
    **dict.fromkeys([0x2010, 0x2011, 0x2013, 0x2212], "-"),
    **dict.fromkeys([0x85, 0x2028, 0x2029], "\n"),
    ord("≤"): "<=",
    ord("≥"): ">=",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")


class InputError(ValueError):
    """A file cannot be read. The message is one line: the file, the line if there is one, and the cause.

    Attributes
    ----------
    path : str
    cause : str
    line : int or None
    """

    def __init__(self, path: File, cause: str, line: int | None = None) -> None:
        self.path, self.cause, self.line = file_name(path), cause, line
        super().__init__(self.path, cause, line)

    def __str__(self) -> str:
        return f"{self.path}{'' if self.line is None else f', line {self.line}'}: {self.cause}"


class InputWarning(UserWarning):
    """A file was read, on an assumption that its owner should know of."""


def file_name(file: File) -> str:
    """A path, or the name of an open file."""
    if not hasattr(file, "read"):
        return os.fspath(file)
    name = getattr(file, "name", None)
    return os.fspath(name) if name and isinstance(name, str | os.PathLike) else "<file>"


def notice(path: File, text: str) -> None:
    """Tell the user of an assumption."""
    warnings.warn(f"{file_name(path)}: {text}", InputWarning, stacklevel=3)


def quoted(text: Any) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text := str(text)) <= 60 else text[:57] + "...")


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.75) -> str:
    """The end of a message that offers the nearest known word, if one is near."""

    def fold(name: str) -> str:
        return name.casefold().lstrip("0").removesuffix(".0")

    folded = {fold(name): name for name, _ in zip(known, range(50_000), strict=False)}
    close = difflib.get_close_matches(fold(word)[:200], folded, n=1, cutoff=cutoff)
    return f"; did you mean {quoted(folded[close[0]])}?" if close else ""


def clean_name(text: str) -> str:
    """One spelling for names that look the same."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\ufeff]", "", text))
    return " ".join(text.split())


def plain_spacing(text: str) -> str:
    """Text without the spaces, dashes and signs that a web page or a word processor puts in."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_TYPESET)


def read_bytes(path: File) -> bytes:
    """A file's content, unpacked if it is gzip, up to the size limit."""
    too_large = InputError(path, f"is larger than the limit of {MOST_BYTES >> 20} MiB")
    try:
        if hasattr(path, "read"):
            data = path.read(MOST_BYTES + 1)
            data = data.encode(errors="replace") if isinstance(data, str) else data
        elif os.path.isdir(path):
            raise InputError(path, "is a folder, not a file")
        elif os.path.getsize(path) > MOST_BYTES:
            raise too_large
        else:
            with open(path, "rb") as file:
                data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(path, (error.strerror or str(error)).lower()) from error
    except UnicodeDecodeError as error:
        raise InputError(
            path, f'was opened as {error.encoding} text, which it is not; open it with "rb"'
        ) from None
    if data.startswith(b"\x1f\x8b") and len(data) <= MOST_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(path, f"is a damaged gzip file: {error}") from None
    if len(data) > MOST_BYTES:
        raise too_large
    return data


def read_text(path: File, encoding: str | None = None) -> str:
    """A file's text with plain line ends. `encoding` serves for a file that is not in a Unicode one."""
    return as_text(path, read_bytes(path), encoding)


def as_text(path: File, data: bytes, encoding: str | None) -> str:
    """The text in a file's content, as for `read_text`."""
    if encoding is not None and not _is_encoding(encoding):
        raise ValueError(f"encoding must be a text encoding such as 'cp1250', not {encoding!r}")
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(path, f"is {what}")
    text = _decode(path, data, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(path, "is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError(path, "is empty")
    return text


def _is_encoding(name: str) -> bool:
    try:
        b"test".decode(name, "ignore")
    except (LookupError, UnicodeError):
        return False
    return True


def _decode(path: File, data: bytes, encoding: str | None) -> str:
    codec = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if codec is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            if b"\0" in data:
                raise InputError(path, "is not a text file") from None
        declared = found[1].decode() if (found := _DECLARED.match(data)) else ""
        codec = encoding or (declared if _is_encoding(declared) and "utf" not in declared.lower() else None)
    try:
        text = data.decode(codec or "cp1252")
    except UnicodeDecodeError as error:
        cause = f"is not valid {codec or 'UTF-8 or Windows-1252'}; save it as UTF-8, or give its --encoding"
        raise InputError(path, cause, data.count(b"\n", 0, error.start) + 1) from None
    if codec is None and (odd := re.search(r"[^\0-\x7f]\w{0,20}", text)):
        word = re.split(r"\W", text[max(0, odd.start() - 20) : odd.start()])[-1] + odd[0]
        notice(path, f"not UTF-8, so read as Windows-1252; if {quoted(word)} is wrong, give its --encoding")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, others, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.3 * len(zeros) and others.count(0) < 0.05 * len(others):
            return codec
    return None
