"""Columns of text beside the numbers of a table, such as a spreadsheet's remarks."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from hpcbold._formats.names import Name, split_header
from hpcbold._formats.text import COMMENT

#: A header stands within so many lines of the top, and so many rows tell what a column holds.
_SAMPLE = 200
_is_number = re.compile(
    r"\s*+[-+\u2212\u2013]?(?:\d++[.,]?\d*+|\.\d++)(?:[edq]?[-+\u2212]?\d++)?\s*+", re.I
).fullmatch


def without_remarks(lines: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """Return the lines without their columns of text, and the names of those columns.

    A column goes if its name is like Remarks, or if its name tells nothing and it has text but not
    one number. Any other column with text in it is damaged, and stays to be refused.
    """
    if not (found := _header(lines)):
        return lines, ()
    top, first, separator = found
    names = split_header(lines[top])
    remarks = {i for i, name in enumerate(names) if Name.of(name).says("remark")}
    unknown = {i for i, name in enumerate(names) if not Name.of(name).is_data} - remarks
    try:
        sample = [cells for *_, cells in islice(_rows(lines, first, separator), _SAMPLE)]
        unknown = {i for i in unknown if _holds_only_text(sample, i)}
        if not remarks | unknown:
            return lines, ()
        rows = list(_rows(lines, first, separator))
    except csv.Error:  # a quote that never closes
        return lines, ()
    gone = remarks | {i for i in unknown if _holds_only_text([row[2] for row in rows], i)}
    kept = [i for i in range(len(names)) if i not in gone]
    if len(kept) < 2 or not any(all(_is_number(_cell(row, i)) for i in kept) for row in sample):
        return lines, ()
    lines, last = lines.copy(), len(names) - 1
    lines[top] = "# " + "\t".join(names[i] for i in kept)
    for start, end, cells in rows:
        # A last remark may be left out, or hold the separator without quotes.
        runs_on = last in gone and not _is_number(_cell(cells, last))
        if kept[-1] < len(cells) and (len(cells) <= len(names) or runs_on):
            numbers = (f'"{cells[i]}"' if "," in cells[i] else cells[i] for i in kept)
            lines[start:end] = ["\t".join(numbers), *[""] * (end - start - 1)]
    return lines, tuple(names[i] for i in sorted(gone))


def _header(lines: list[str]) -> tuple[int, int, str] | None:
    """Return the header's line, the first row's, and the separator of the cells."""
    top, width = None, 0
    for index, line in enumerate(lines[:_SAMPLE]):
        counts = {mark: _count_numbers(line.split(mark)) for mark in ";\t, "}
        separator = max(counts, key=counts.__getitem__)
        names = split_header(line[:10_000])
        if _count_numbers(list(names)):
            # A row with one number left is a damaged one, if it has a cell for each name.
            is_row = counts[separator] >= 2 or (separator != " " and len(names) == width)
            if top is not None and is_row and not _is_comment(line):
                return top, index, separator
        elif len(names) > 2:
            names_data = any(Name.of(name).is_data for name in names)
            if names_data or top is None or not _is_comment(line):
                top, width = index, len(names)
    return None


def _rows(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the range of lines and the cells of each row. A quoted remark may span lines."""
    text = ("" if _is_comment(line) else line.strip(" ") for line in islice(lines, first, None))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    start = first
    for cells in reader:
        end = first + reader.line_num
        if cells:
            yield start, end, cells
        start = end


def _holds_only_text(rows: list[list[str]], column: int) -> bool:
    cells = [_cell(row, column) for row in rows]
    # What only looks like a number, such as 1+2j or nan, is no remark either.
    numeric = re.compile(r"[\s(]*+(?:[-+]?(?:nan|inf)\b|[#*]|[-+\u2212]?\d*+\.\d)", re.I).match
    return any(map(str.strip, cells)) and not any(_is_number(x) or numeric(x) for x in cells)


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _count_numbers(cells: list[str]) -> int:
    return sum(1 for cell in cells if _is_number(cell.strip('" ')))


def _is_comment(line: str) -> bool:
    return bool(COMMENT.match(line.lstrip()))
