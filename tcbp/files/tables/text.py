"""From a file's bytes to its text: unpacking and decoding."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib

from tcbp.errors import DataError
from tcbp.files.tables import limits
from tcbp.files.tables.reading import Report, listed
from tcbp.files.tables.vocabulary import is_known

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"<!doctype": "a web page",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    b"{": "JSON",
    b"[{": "JSON",
}
# Each code page with the one script that it adds to ASCII, and the narrower codec of its common
# characters. Where several fit equally, the first is taken.
_CODE_PAGES: tuple[tuple[str, str | tuple[str, ...], str], ...] = (
    ("cp1252", "LATIN", "cp1252"),
    ("cp1250", "LATIN", "cp1250"),
    ("cp1251", "CYRILLIC", "cp1251"),
    ("cp1253", "GREEK", "cp1253"),
    ("cp949", "HANGUL", "iso2022_kr"),
    ("gbk", "CJK", "gb2312"),
    ("cp932", ("CJK", "HIRAGANA", "KATAKANA"), "shift_jis"),
    ("cp950", "CJK", "big5"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, or of the one file in a gzip or zip archive. Workbooks stay whole."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            limits.check_bytes(os.fstat(file.fileno()).st_size)
            data = _read_limited(file, "the file")  # a pipe has no size
    except OSError as error:
        raise DataError(f"cannot be read: {error.strerror}. Check the path.") from error
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), "the unpacked file")
        return _unzip(data) if is_zip(data) else data
    except DataError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise DataError(
            f"the archive or workbook is damaged ({error}). Download or save it again."
        ) from error


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _read_limited(file: io.BufferedIOBase, what: str) -> bytes:
    parts, size = [], 0
    while part := file.read(1 << 22):
        size += len(part)
        limits.check_bytes(size, what)
        parts.append(part)
    return b"".join(parts)


def _unzip(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more of a member than the size declared here.
        limits.check_bytes(sum(item.file_size for item in archive.infolist()), "the unpacked file")
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return data
        if len(names) != 1:
            raise DataError(
                f"the archive holds {listed(names, 5)}, not one table. "
                "Unpack it, or save the table as .xlsx or CSV."
            )
        content = archive.read(names[0])
    if is_zip(content):
        raise DataError("the archive holds a workbook or another archive. Unpack it.")
    return content


def decode(data: bytes, encoding: str | None, report: Report) -> str:
    for start, what in _OTHER_FORMATS.items():
        if data[:200].lstrip().startswith(start):
            raise DataError(f"this is {what}, not a table. Save the table as CSV or .xlsx.")
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, report)
    except LookupError as error:
        raise DataError(
            f'there is no encoding {encoding!r}. Pass one such as encoding="cp1252".'
        ) from error
    except UnicodeError as error:
        raise DataError(
            f"the file is not valid {encoding} ({error}). Save it as UTF-8, or pass its code "
            'page, such as encoding="cp1252".'
        ) from error
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:2000])) > 2 + len(text[:2000]) // 20:
        raise DataError("this is a binary file, not a table. Save the table as CSV or .xlsx.")
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators are most of any table, and each has one zero byte in UTF-16.
    head = data[:4000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _decode_unmarked(data: bytes, report: Report) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    lines = io.BytesIO(data.replace(b"\r", b"\n"))
    sample = b"".join(line[:2000] for line in lines if not line.isascii())[:20_000]
    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\ufffd")
    if sum(not char.isascii() for char in as_utf8) > 4 * damaged:
        encoding = "utf-8"
    else:
        encoding = max(_CODE_PAGES, key=lambda page: _plausibility(sample, *page))[0]
    words = _foreign_words(sample.decode(encoding, errors="replace"))
    sentence = f"The file is not valid UTF-8 and was read as {encoding}"
    if words:
        report.warn(
            f"{sentence}, which gives {listed(words, 3)}. If that is wrong, pass its code page, "
            'such as encoding="cp1250", or save it as UTF-8.'
        )
    else:
        report.note(f"{sentence}.")
    return data.decode(encoding, errors="replace")


def _foreign_words(text: str) -> list[str]:
    words = re.findall(r"(?:[^\W\d_]|\ufffd)+", text)
    return [word for word in dict.fromkeys(words) if not word.isascii()]


def _plausibility(
    sample: bytes, encoding: str, script: str | tuple[str, ...], common: str
) -> float:
    """The share of the text beyond ASCII that looks like words of the code page's script."""
    text = sample.decode(encoding, errors="replace")
    foreign = sum(not char.isascii() for char in text)
    good = sum(map(text.count, "€£¥\xa0–—’‘“”©®°"))
    good -= text.count("\ufffd")
    known = False
    for word in re.findall(r"[^\W\d_]+", text):
        letters = [char for char in word if not char.isascii()]
        if not letters or not all(unicodedata.name(c, "").startswith(script) for c in letters):
            continue
        cased = word.islower() or word.isupper() or word.istitle()
        if script == "LATIN":
            fits = len(letters) <= max(1, 0.75 * len(word))
        elif script in ("CYRILLIC", "GREEK"):
            fits = cased and len(letters) == len(word)
        else:
            fits = b"?" not in word.encode(common, errors="replace")
        good += fits * len(letters)
        known = known or (len(word) > 1 and is_known(word))
    return good / max(foreign, 1) + 0.5 * known
