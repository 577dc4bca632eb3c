"""TOML, also as word processors, spreadsheets and Fortran leave it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hpcbold._errors import InputError
from hpcbold._formats.text import python_spelling, read_text
from hpcbold._job.values import shown

MAX_JOB_BYTES = 16 * 2**20
_MAX_KEY_DEPTH = 50

_QUOTED = r"""\"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|[“”„][^“”"\n]*+[“”]?|[‘’][^‘’\n]*+[‘’]?"""
_STRING_OR_COMMENT = re.compile(rf"({_QUOTED}|#.*)")
_NUMBER = re.compile(r"(?<![\w.:+-])[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?(?![\w.:+-])")
_SEMICOLON_LIST = re.compile(r"\[[^\[\];]*+;[^\[\]]*+\]")
_DECIMAL_COMMA = re.compile(
    r"(= *+[+-]?(?:0|\d++(?!,\d{3}\b))),(\d++(?:[eE][+-]?\d++)?[ ;]*+$)", re.M
)
_HINTS = {
    r"= *[+-]?\d+,\d": "a comma may mark decimals or thousands: write 1.5, or 1000 with no mark",
    r"=.*\d[jJ]\b": 'a complex number needs quotes, as in "0.1+0.2j"',
    r'= *".*\\': "in double quotes a backslash begins an escape: write / in paths",
    r"= *(?i:true|false)": "true and false are written in lower case",
    r"= *(?:[^\W\d]|[\d.:-]+[a-zA-Z:])": 'names, paths and times need quotes, as in "20s"',
}


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a job file."""
    text = read_text(path, MAX_JOB_BYTES, "TOML")
    try:
        content = _parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_explained(error, path, text)) from None
    if not content:
        raise InputError(f"{path} is empty: a job needs a [model] and a [bath] table")
    if any(isinstance(value, str) and "\ufffd" in value for value in _leaves(content)):
        raise InputError(f"{path} has a name or path in an unknown encoding: save it as UTF-8")
    return content


def parse_override(override: str) -> tuple[str, Any]:
    """Split "table.key=value". What is not a TOML value is a string, as the shell left it."""
    key, equals, spelled = (part.strip() for part in override.partition("="))
    if not (key and equals and spelled):
        raise InputError(f"--set takes table.key=value, such as run.seed=2, not {shown(override)}")
    try:
        content = _parse(f"value = {spelled}")
    except (ValueError, RecursionError):
        if spelled.startswith("["):
            raise InputError(f"{key} is not a valid list: {shown(spelled)}") from None
        return key, spelled
    is_name = key.endswith((".path", ".checkpoint", ".dataset"))
    if len(content) != 1 or (is_name and not isinstance(content["value"], str)):
        return key, spelled
    return key, content["value"]


def _leaves(content: dict[str, Any]) -> list[Any]:
    return [x for table in content.values() if isinstance(table, dict) for x in table.values()]


def _parse(text: str) -> dict[str, Any]:
    # The TOML parser takes quadratic time and memory over the parts of a dotted key.
    for key in re.findall(r"^[ \t\[]*+[^=#,\n]{100,}+", text, re.M):
        if key.count(".") > _MAX_KEY_DEPTH:
            raise RecursionError
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_repaired(text))


def _repaired(text: str) -> str:
    """Respell as TOML what has only one meaning. Every line keeps its number."""
    lines = text.split("\n")
    first = next((i for i, line in enumerate(lines) if re.match(r"\s*\[|[^#]*=", line)), 0)
    table = next((i for i, line in enumerate(lines) if re.match(r"\s*\[", line)), 0)
    for i in range(max(first, table)):  # a title holds no setting
        if not re.match(r"\s*[\w.\"'-]+\s*=", lines[i]) and (i < first or first == i < table):
            lines[i], first = "", max(first, i + 1)
    pieces = _STRING_OR_COMMENT.split("\n".join(lines))
    pieces[::2] = map(_repaired_code, pieces[::2])
    pieces[1::2] = (re.sub(r"^[“”„‘’](.*)[“”‘’]$", r"'\1'", piece) for piece in pieces[1::2])
    return "".join(pieces)


def _repaired_code(code: str) -> str:
    code = python_spelling(re.sub(r"[^\S\n]", " ", code))
    code = _SEMICOLON_LIST.sub(lambda row: _with_commas(row[0]), code)
    code = re.sub(r"\] *+;(?=\s*+\[[\s\d.+-])", "],", code)
    code = _DECIMAL_COMMA.sub(r"\1.\2", code)
    return _NUMBER.sub(_toml_number, re.sub(r"(?<![; ])[; ]++$", "", code, flags=re.M))


def _with_commas(row: str) -> str:
    """Respell [1,5; 2,5], but not [1, 5; 2, 5], which is a matrix in other languages."""
    if all(re.fullmatch(r"[^,\s]*+(?:,\d[^,\s]*+)?", x.strip()) for x in row[1:-1].split(";")):
        return row.replace(",", ".").replace(";", ",")
    return row


def _toml_number(match: re.Match[str]) -> str:
    """Respell 10., .5 and 007."""
    return str(int(match[0])) if match[0].lstrip("+-").isdigit() else repr(float(match[0]))


def _explained(error: Exception, path: Path, text: str) -> str:
    if not isinstance(error, tomllib.TOMLDecodeError):
        return f"{path} is not a valid job file: it nests too deeply, or a number is far too long"
    reason, _, where = str(error).rpartition(" (at ")
    reason = reason[:200]
    found = re.match(r"line (\d+)", where)
    lines = text.rstrip().split("\n")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:200]
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), None)
    if "overwrite" in reason or "twice" in reason:
        hint = "it is given twice"
    elif not found and hint is None:
        hint = "the file may be cut off"
    tables = re.findall(r"^ *\[(\w+)\]", "\n".join(lines[:number]), re.M)
    key = re.match(r"(\w+) *=", line)
    at = f", {tables[-1]}.{key[1]}" if tables and key else ""
    return f"{path}, line {number}{at}: {line!r} is not valid TOML ({reason})" + (
        f"; {hint}" if hint else ""
    )
