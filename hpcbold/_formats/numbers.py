"""Files whose lines of numbers differ in length, such as a header of counts above a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.tables import IS_NUMBER, check_last_number, not_finite, with_blanks
from hpcbold._formats.text import COMMENT, read_text
from hpcbold._types import Array

#: A Hamiltonian of 100 orbitals on 2000 lattice vectors is this long.
_MOST_BYTES = 1 << 30
#: No title has more lines.
_LONGEST_TITLE = 100


@dataclass(frozen=True, eq=False)
class Numbers:
    """All finite numbers of a file in their order, and the lines on which they stand."""

    path: Path
    values: Array
    widths: Array  # how many each line has, leaving out titles, comments and empty lines
    lines: Array  # the numbers of those lines, from 1

    def where(self, index: int) -> str:
        """Name the place of one of the values."""
        row = int(np.searchsorted(np.cumsum(self.widths), index, side="right"))
        return f"{self.path}, line {self.lines[min(row, len(self.lines) - 1)]}"


def read_numbers(path: Path, wanted: str) -> Numbers:
    """Read from the first line that holds nothing but numbers. `wanted` names the format."""
    text = read_text(path, _MOST_BYTES, wanted)
    rows = with_blanks(COMMENT.sub("", text)).split("\n")
    is_data = (row.strip() and all(map(IS_NUMBER, row.split())) for row in rows[:_LONGEST_TITLE])
    first = next((index for index, found in enumerate(is_data) if found), None)
    if first is None:
        raise InputError(f"{path} holds no line of numbers: it should be {wanted}")
    widths = np.array([len(row.split()) for row in rows[first:]])
    used = np.flatnonzero(widths)
    rows, lines = [rows[first + index] for index in used], used + first + 1
    try:
        values = np.concatenate(
            [_floats(rows[i : i + 10_000]) for i in range(0, len(rows), 10_000)]
        )
    except ValueError:
        raise _first_word(path, rows, lines) from None
    if not text[-1].isspace() and widths[-1]:
        check_last_number(path, rows, lines[-1])
    numbers = Numbers(path, values, widths[used], lines)
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise not_finite(numbers.where(int(index)), values[index])
    return numbers


def _floats(rows: list[str]) -> Array:
    return np.array(" ".join(rows).split(), dtype=float)


def _first_word(path: Path, rows: list[str], lines: Array) -> InputError:
    for row, line in zip(rows, lines, strict=True):
        for field in (field for field in row.split() if not IS_NUMBER(field)):
            hint = "the file may be cut off" if line == lines[-1] else "put # before any text"
            if "**" in field:
                hint = "the program that wrote it had no room for the number"
            return InputError(f"{path}, line {line}: {field[:40]!r} is not a number; {hint}")
    return InputError(f"{path} has an unknown character between its numbers: save it as plain text")
