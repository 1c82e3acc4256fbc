"""From the bytes of a CSV file to its header and its rows of text, and back."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from projis._estimator.sheets.columns import plain

#: The largest file, in bytes. It holds about five million numbers, and takes about 1 GB to read.
LARGEST = 100_000_000
#: The header is sought among so many first rows.
TOP = 100
DELIMITERS = ",;\t| "
#: A spreadsheet takes a cell that begins with one of these for a formula.
FORMULA = ("=", "+", "-", "@", "\t", "\r")
#: A unit after a name, as in "R [MPa]" or "F (kN)". An index, as in "v[3]", is none.
UNIT = re.compile(r"\s*[(\[](?![\d, ]*[)\]])[^()\[\]]*[)\]]\s*$")
#: How the files of Excel and of LibreOffice begin.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Rows = list[tuple[int, list[str]]]


def _decoded(path: Path) -> str:
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    if (size := path.stat().st_size) > LARGEST:
        raise ValueError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit is {LARGEST / 1e6:.0f} MB. "
            "Split it into several files."
        )
    if (data := path.read_bytes()).startswith(_WORKBOOKS):
        raise ValueError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # what Excel saves in western Europe and America
        return data.decode("cp1252", "replace")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with its number, as a spreadsheet shows it."""
    reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
    return enumerate(reader, 1)


def _name(cell: str) -> str:
    name = cell.strip("\ufeff \xa0")
    return name[1:] if name.startswith("'") and name[1:].startswith(FORMULA) else name


def read(path: Path, wanted: list[str]) -> tuple[list[str], Rows, str]:
    """The header, the rows below it, and the delimiter.

    The header and the delimiter are those that show most of the ``wanted`` names.
    """
    text, names = _decoded(path).rstrip("\x1a"), set(map(plain, wanted))
    best = (0, 0, "")
    for delimiter in DELIMITERS:
        try:
            for row, cells in islice(_rows(text, delimiter), TOP):
                seen = {plain(form) for cell in cells for form in (_name(cell), UNIT.sub("", cell))}
                best = max(best, (len(names & seen), -row, delimiter), key=lambda one: one[:2])
        except csv.Error:
            continue
    if not best[0]:
        first = next(filter(str.strip, text[:10_000].splitlines()), "")
        raise ValueError(
            f"{path} has no header with the names {', '.join(map(repr, wanted[:6]))}"
            f"{', …' * (len(wanted) > 6)}. "
            + (f"It begins {first!r:.80}." if first else "It is empty.")
        )
    try:
        (_, header), *rows = islice(_rows(text, best[2]), -best[1] - 1, None)
    except csv.Error as error:
        raise ValueError(
            f"{path} cannot be read as CSV, perhaps for a lone quote: {error}."
        ) from None
    return list(map(_name, header)), [row for row in rows if row[1] != header], best[2]


def as_text(name: str) -> str:
    """With an apostrophe before it, if a spreadsheet would take it for a formula."""
    return "'" * name.startswith(FORMULA) + name


def write(path: Path, header: list[str], rows: Iterable[list[int | float | str]]) -> None:
    """Numbers keep all their digits. A name that looks like a formula gets an apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([[as_text(name) for name in header], *rows])
    text, draft = buffer.getvalue(), path.with_name(f".{path.name}.{os.getpid()}")
    try:
        # Excel needs the byte order mark to read UTF-8, and simple scripts do better without it.
        draft.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
