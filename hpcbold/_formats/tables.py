"""The one reader of tables of numbers, however they were saved."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.names import Name, split_header
from hpcbold._formats.remarks import without_remarks
from hpcbold._formats.text import COMMENT, python_spelling, read_text
from hpcbold._types import Array

MAX_TABLE_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_TITLE_LINES = 10_000
MAX_NUMBERS = 25_000_000

_NUMBER = r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|nan|inf(?:inity)?)"
IS_NUMBER = re.compile(_NUMBER, re.I).fullmatch
_IS_DECIMAL_COMMA = re.compile(r"[+-]?(?:\d++(?:,\d++)?(?:[ed][+-]?\d++)?|nan|inf)", re.I).fullmatch
#: Fortran drops the E of 1.0E-100, and a full field touches the minus sign of the next.
_BARE_EXPONENT = re.compile(r"[+-](?<=\d.)\d{3}(?![\d.])")
_TOUCHING_MINUS = re.compile(r"-(?<=\d-)(?=\d*+\.)")
#: Lists of lists that do not have a line for each row: all on one line, or a line for each number.
_JSON_LISTS = re.compile(r"\s*+\[\s*+\[(?:[^][\n]*+\], *+\[| *+\n)")
_WANTED = "a table of numbers, with one row on each line"
_COUNT = re.compile(r"\s*+([0-9]{1,9})[\s,;]*+")
_SEPARATORS = str.maketrans(dict.fromkeys(",;\"'()[]|\t\xa0", " "))


@dataclass(frozen=True, eq=False)
class Table:
    """Finite numbers in rows of equal length."""

    path: Path
    values: Array  # (rows, columns)
    lines: Array  # (rows,), counted from 1
    names: tuple[str, ...] = ()  # of the columns, where a line above the data has one for each

    count: int | None = None  # a whole number that stands alone above the data
    unused: tuple[str, ...] = ()  # the names of the file's columns that are not in `values`

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def columns(self, which: Sequence[int]) -> "Table":
        """Return the table of these named columns, in this order."""
        unused = self.unused + tuple(name for i, name in enumerate(self.names) if i not in which)
        names = tuple(self.names[i] for i in which)
        return replace(self, values=self.values[:, list(which)], names=names, unused=unused)

    def with_grid_first(self) -> "Table":
        """Move the column that is named like τ or ω to the front."""
        named = [i for i, name in enumerate(self.names) if Name.of(name).axis]
        if not named:
            return self
        # A title such as "Delta versus tau" may have as many words as there are columns.
        grids = [i for i in named if _is_grid(self.values[:, i])]
        if not grids and named[0] and _is_grid(self.values[:, 0]):
            return replace(self, names=())
        first = max(grids or named, key=lambda i: len(self.names[i]) > 1)  # tau, rather than t
        return self.columns([first, *(i for i in range(len(self.names)) if i != first)])


def _is_grid(column: Array) -> bool:
    rises, falls = np.all(column[1:] > column[:-1]), np.all(column[1:] < column[:-1])
    return bool((rises or falls) and column.max() > 0)


def read_table(path: Path, *, finite: bool = True, flat: bool = False) -> Table:
    """Read a table; titles, headers, comments, empty rows and columns of text are passed over.

    With `finite` false, the caller refuses NaN and infinity, in its own words for the column.
    With `flat`, only the order of the numbers matters to it, not their rows.
    """
    text = read_text(path, MAX_TABLE_BYTES, _WANTED)
    if not flat and _JSON_LISTS.match(text):
        raise InputError(f"{path} is JSON, which is not read: save it as {_WANTED}")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is too large: the limit for a table is {MAX_LINES:,} lines")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"{path} has a line past the limit of {MAX_LINE_LENGTH:,} characters")
    lines, remarks = without_remarks(lines)
    first = _first_row(path, lines)
    above, body = lines[:first], "\n".join(lines[first:])
    del text, lines
    rows = with_blanks(COMMENT.sub("", body)).split("\n")
    numbers = np.array([i for i, row in enumerate(rows) if row and not row.isspace()], dtype=int)
    ends_in_number = not body[-1].isspace() and len(rows) - 1 in numbers[-1:]
    rows, numbers = [rows[i] for i in numbers], numbers + first + 1
    values = _parsed(path, rows, numbers)
    if ends_in_number:
        check_last_number(path, rows, numbers[-1])
    headers = (split_header(line) for line in reversed(above[-20:]))
    names = next((names for names in headers if len(names) == values.shape[1]), ())
    _check_no_empty_column(path, above[-1] if above else "", body[: body.find("\n")], values)
    counts = [int(match[1]) for line in above[-3:] if (match := _COUNT.fullmatch(line))]
    table = Table(path, values, numbers, names, counts[-1] if counts else None, remarks)
    if finite:
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            raise not_finite(f"{table.where(row)}, column {column + 1}", values[row, column])
    return table


def not_finite(where: str, value: complex) -> InputError:
    """Return the error for a NaN or an infinity."""
    what = "NaN" if np.isnan(value) else "infinite"
    return InputError(f"{where}: the value is {what}; every value must be a finite number")


def with_blanks(body: str) -> str:
    """Respell rows as Python's numbers between blanks. Every line keeps its number."""
    body = python_spelling(body)
    if "," in body:
        body = re.sub(r'"([+-]?\d++),(\d++(?:[eE][+-]?\d++)?)"', r" \1.\2 ", body)
        if ";" in body or _has_decimal_commas(body):
            body = body if _ends_rows(body) else body.replace(",", ".")
    body = _TOUCHING_MINUS.sub(" -", body.translate(_SEPARATORS))
    return _BARE_EXPONENT.sub(r"e\g<0>", body)


def _ends_rows(body: str) -> bool:
    """Whether semicolons only close rows, as in a matrix written for MATLAB."""
    return ";" in body and "." in body and not re.search(r";[^\S\n]*+[^\s;\]]", body)


def _has_decimal_commas(body: str) -> bool:
    rows = [row.split() for row in body[:20_000].split("\n")[:50]]
    fields = [field for row in rows[:-1] or rows for field in row]
    return "." not in body and max(map(len, rows)) > 1 and all(map(_IS_DECIMAL_COMMA, fields))


def _fields(line: str) -> list[str]:
    return with_blanks(COMMENT.sub("", line)).split()


def _first_row(path: Path, lines: list[str]) -> int:
    """Return the index of the line at which the data begin."""
    found: list[tuple[int, list[str]]] = []
    doubtful: list[tuple[int, list[str]]] = []
    titles = 0
    for index, line in enumerate(lines):
        fields = _fields(line) if re.search(r"(?i)\d|nan|inf", COMMENT.sub("", line)) else []
        if (titles := titles + bool(fields)) > MAX_TITLE_LINES:
            raise InputError(
                f"{path} has no row of numbers within {MAX_TITLE_LINES:,} lines of text"
            )
        numeric = sum(1 for field in fields if IS_NUMBER(field))
        if fields and (found or numeric == len(fields)):
            found.append((index, fields))
            if len(found) == 3:
                break
        elif numeric and (IS_NUMBER(fields[0]) or IS_NUMBER(fields[-1])):
            doubtful = [(index, fields)]
    if not found and not (doubtful and IS_NUMBER(doubtful[0][1][0])):
        if titles:
            raise InputError(f"{path} holds text, but no row of numbers: save it as {_WANTED}")
        raise InputError(f"{path} is empty: it has no row of numbers")
    if len(found) == 3 and _is_numeric_header(lines[found[0][0]], *(row for _, row in found)):
        del found[0]
    elif len(found) == 2 and found[0][1] == ["1"] and len(found[1][1]) == 7:
        del found[0]  # the count above the only row of ALPSCore's tensor
    # A damaged first row must not pass for a title.
    if doubtful and (not found or _is_damaged_row(doubtful[0][1], found[0][1])):
        return doubtful[0][0]
    return found[0][0]


def _is_damaged_row(fields: list[str], row: list[str]) -> bool:
    if not IS_NUMBER(fields[0]):
        rest = fields[1 - len(row) :]
        return len(fields) <= len(row) + 1 and all(IS_NUMBER(x) and "." in x for x in rest)
    numbers = sum(1 for field in fields if IS_NUMBER(field))
    mostly_numbers = 2 * numbers >= len(fields) and (numbers > 1 or len(fields) == len(row))
    return mostly_numbers or float(fields[0]) == 0


def _is_numeric_header(line: str, first: list[str], second: list[str], third: list[str]) -> bool:
    """Whether a line holds counts, or the column numbers 0,1,2 that data frames write."""
    if not all(field.isdigit() for field in first) or len(second) != len(third):
        return False
    numbered = [f"{i}" for i in range(len(first))] == first and bool(re.search("[,;]", line))
    if not numbered and (first[0] == "0" or 2 < len(first) == len(second) - 1):
        return False  # a row of indices that has lost its value
    return len(first) < len(second) or (numbered and len(first) > 1 and not second[-1].isdigit())


def _check_no_empty_column(path: Path, header: str, row: str, values: Array) -> None:
    """Refuse a column that has a name in the header and no values, which would shift the others."""
    for separator in ";\t,":
        names, cells = header.split(separator), row.split(separator)
        if len(names) == len(cells) > values.shape[1]:
            for name, cell in zip(names, cells, strict=True):
                if name.strip(' "#') and not cell.strip(' "'):
                    raise InputError(f"{path}: the column {name.strip()[:40]!r} is empty")


def _parsed(path: Path, rows: list[str], lines: Array) -> Array:
    if not rows:
        raise InputError(f"{path} is empty: it has no row of numbers")
    if len(rows) * len(rows[0].split()) > MAX_NUMBERS:
        raise InputError(f"{path} is too large: the limit for a table is {MAX_NUMBERS:,} numbers")
    try:
        return np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:
        raise _fault(path, rows, lines) from None


def _fault(path: Path, rows: list[str], lines: Array) -> InputError:
    """Return the error for the first row that is not like the others."""
    width = Counter(len(row.split()) for row in rows[:99]).most_common(1)[0][0]
    for row, line in zip(rows, lines, strict=True):
        fields = row.split()
        last = "; the file may be cut off" if line == lines[-1] and len(rows) > 1 else ""
        for column, field in enumerate(fields):
            if not IS_NUMBER(field):
                hint = last or "; put # before a line of text"
                if re.search(r"\d[ij]$", field):
                    hint = "; write a complex number as two columns, Re and Im"
                what = "is NaN" if re.search("(?i)nan|#ind", field) else "is not a number"
                return InputError(
                    f"{path}, line {line}, column {column + 1}: {field[:40]!r} {what}{hint}"
                )
        if len(fields) != width:
            hint = last if len(fields) < width and last else "; every row needs the same columns"
            return InputError(
                f"{path}, line {line} has {len(fields)} columns, but the other rows have "
                f"{width}{hint}"
            )
    return InputError(f"{path} has an unknown character between its numbers: save it as plain text")


def check_last_number(path: Path, rows: list[str], line: int) -> None:
    """Refuse a file whose last number is shorter than the fixed format of those above it."""
    *above, last = (len(row.split()[-1].lstrip("+-").split(".")[-1]) for row in rows[-30:])
    if len(above) >= 8 and last < min(above) > 4 and above.count(min(above)) > 0.8 * len(above):
        raise InputError(
            f"{path} is cut off: line {line} ends in the middle of a number. If the file is "
            "whole, end that line with a line break"
        )
