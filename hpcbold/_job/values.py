"""Converters from what a user typed to what a key holds. Each takes the value and the key."""

import cmath
import datetime
import difflib
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.text import python_spelling
from hpcbold._types import Array

Converter: TypeAlias = Callable[[Any, str], Any]

MAX_MAGNITUDE = 1e9
MAX_ARRAY_ENTRIES = 20_000_000
MAX_ARRAY_AXES = 4
MAX_SECONDS = 1e9

_AMOUNT = r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+)"
_UNITS = {"d(?:ays?)?": 86400, "h(?:ours?|rs?)?": 3600, "m(?:in(?:ute)?s?)?": 60}
_UNITS |= {"s(?:ec(?:ond)?s?)?": 1}
_WITH_UNITS = re.compile("".join(f"(?:{_AMOUNT}{unit})?" for unit in _UNITS))
_SLURM_TIMES = {
    re.compile(r"(\d+)-(\d+)(?::([0-5]?\d)(?::([0-5]?\d))?)?"): (86400, 3600, 60, 1),
    re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d)"): (3600, 60, 1),
}


def shown(value: Any) -> str:
    """Return a value as a message quotes it: short, and on one line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 256:
        return "a number of more than 70 digits"
    if isinstance(value, datetime.date | datetime.time):
        return str(value)
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """Return the known word most like `word`, whatever its letter case."""
    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower()[:80], by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def entry_name(key: str, index: Iterable[int]) -> str:
    return key + "".join(f"[{i}]" for i in index)


def number(value: Any, key: str, limit: float = MAX_MAGNITUDE) -> complex:
    """Convert a finite real or complex number, which may be spelled in a string."""
    refusal = InputError(f"{key} must be a number, not {shown(value)}")
    spelled = value
    if isinstance(value, str):
        # Blanks may stand around a sign, but "1 2" is not twelve.
        spelled = re.sub(r" ?([+-]) ?", r"\1", " ".join(python_spelling(value).split()))
        spelled = re.sub(r"[iI](\)?)$", r"j\1", spelled)
    elif isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise refusal
    try:
        result = complex(spelled)
    except OverflowError:
        result = complex(2 * limit)
    except ValueError:
        raise refusal from None
    if cmath.isnan(result):
        raise InputError(f"{key} is NaN; it must be a finite number")
    if cmath.isinf(result):
        raise InputError(f"{key} is infinite; it must be a finite number")
    if max(abs(result.real), abs(result.imag)) > limit:
        raise InputError(f"{key} is {shown(value)}, past the limit of {limit:g} in magnitude")
    return result


def real(value: Any, key: str) -> float:
    result = number(value, key)
    if abs(result.imag) > 1e-13 * abs(result.real):
        raise InputError(f"{key} must be real, not {shown(value)}")
    return result.real


def positive(value: Any, key: str) -> float:
    result = real(value, key)
    if result <= 0:
        raise InputError(f"{key} must be positive, not {shown(value)}")
    if result < 1 / MAX_MAGNITUDE:
        raise InputError(f"{key} is {shown(value)}, below the limit of {1 / MAX_MAGNITUDE:g}")
    return result


def not_negative(value: Any, key: str) -> float:
    result = real(value, key)
    if result < 0:
        raise InputError(f"{key} must not be negative, but is {shown(value)}")
    return result


def fraction(value: Any, key: str) -> float:
    """Convert a number in (0, 1], or a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        result = positive(value.strip()[:-1], key) / 100
    else:
        result = positive(value, key)
    if result > 1:
        raise InputError(f"{key} is a fraction, at most 1 (0.01 is 1%), not {shown(value)}")
    return result


def integer(lowest: int, highest: int) -> Converter:
    """Return a converter of whole numbers in a range. 1e6 counts as whole."""

    def convert(value: Any, key: str) -> int:
        if isinstance(value, str) and re.fullmatch(r"[+-]?[0-9]{1,80}", value.strip()):
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            spelled = number(value, key, limit=1e300)
            if spelled.imag or not spelled.real.is_integer():
                raise InputError(f"{key} must be a whole number, not {shown(value)}")
            value = spelled.real
        if value < lowest:
            raise InputError(f"{key} must be at least {lowest}, not {shown(value)}")
        if int(value) > highest:
            raise InputError(f"{key} is {shown(value)}, past the limit of {highest:,}")
        return int(value)

    return convert


def seconds(value: Any, key: str) -> float:
    """Convert seconds, "90s", "15m", "1h30m", or Slurm's "1-12:00:00"."""
    amount = value
    if isinstance(value, datetime.time):  # how TOML reads 12:00:00 without quotes
        amount = 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    elif isinstance(value, datetime.timedelta):
        amount = value.total_seconds()
    elif isinstance(value, str):
        amount = _spelled_seconds(re.sub(r"(?<=[a-z]) | (?=[a-z])", "", value.lower().strip()[:80]))
    if amount is None or isinstance(amount, bool) or not isinstance(amount, numbers.Real):
        raise InputError(
            f'{key} must be a time, such as 90, "90s", "15m", "2h" or "1-12:00:00", '
            f"not {shown(value)}"
        )
    result = number(amount, key, MAX_SECONDS).real
    if result <= 0:
        raise InputError(f"{key} must be a positive time, not {shown(value)}")
    return result


def _spelled_seconds(spelled: str) -> float | None:
    if re.fullmatch(_AMOUNT, spelled):
        return float(spelled)
    for pattern, units in [(_WITH_UNITS, tuple(_UNITS.values())), *_SLURM_TIMES.items()]:
        if spelled and (match := pattern.fullmatch(spelled)):
            return sum(float(x or 0) * unit for x, unit in zip(match.groups(), units, strict=True))
    return None


def boolean(value: Any, key: str) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    raise InputError(f"{key} must be true or false, not {shown(value)}")


def choice(*names: str) -> Converter:
    """Return a converter of names, which ignores letter case and how words are joined."""
    by_letters = {name.replace("-", ""): name for name in names}

    def convert(value: Any, key: str) -> str:
        hint = ""
        if isinstance(value, str):
            letters = re.sub(r"[-_\s\u2010-\u2015]", "", value.lower())
            if letters in by_letters:
                return by_letters[letters]
            if close := nearest(value, names, cutoff=0.5):
                hint = f'; did you mean "{close}"?'
        raise InputError(f"{key} must be one of {', '.join(names)}, not {shown(value)}{hint}")

    return convert


def text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be a name in quotes, not {shown(value)}")
    if re.search(r"[\x00-\x1f]", value):
        raise InputError(
            f"{key} holds a control character: {shown(value)}. In double quotes, a backslash "
            "begins an escape; write / instead"
        )
    return value


def path(value: Any, key: str) -> Path:
    name = Path(text(os.fspath(value) if isinstance(value, os.PathLike) else value, key))
    try:
        return name.expanduser()
    except (RuntimeError, ValueError):  # a name that begins with ~ and is no user's home
        return name


def array(value: Any, key: str) -> Array:
    """Convert nested lists of finite numbers to a new array, which is real where it can be."""
    if not is_list(value):
        raise InputError(f"{key} must be a list of numbers in [ ], not {shown(value)}")
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        if value.size > MAX_ARRAY_ENTRIES:
            raise InputError(
                f"{key} has {value.size:,} entries, past the limit of {MAX_ARRAY_ENTRIES:,}"
            )
        result = np.array(value, dtype=complex if value.dtype.kind == "c" else float)
        for index in np.argwhere(~(np.abs(result) <= MAX_MAGNITUDE))[:1]:
            number(result[tuple(index)], entry_name(key, index))
    else:
        result = _nested(value, key, MAX_ARRAY_AXES)
    return result if np.any(result.imag) else np.ascontiguousarray(result.real)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _nested(value: Any, key: str, axes: int) -> Array:
    if not is_list(value):
        return np.array(number(value, key))
    if axes == 0:
        raise InputError(f"{key} must be a number, not a list")
    if all(type(x) is float and abs(x) <= MAX_MAGNITUDE for x in value):
        return np.array(value, dtype=float)
    rows = [_nested(row, f"{key}[{i}]", axes - 1) for i, row in enumerate(value)]
    for i, row in enumerate(rows):
        if row.shape != rows[0].shape:
            raise InputError(
                f"{key}[{i}] is {shape_in_words(row)} but {key}[0] is {shape_in_words(rows[0])}; "
                "all rows must be alike"
            )
    return np.array(rows)


def real_list(value: Any, key: str) -> Array:
    result = array(value, key)
    if result.ndim != 1:
        raise InputError(f"{key} must be a plain list of numbers, not {shape_in_words(result)}")
    if np.iscomplexobj(result):
        return np.array([real(x, f"{key}[{i}]") for i, x in enumerate(result)])
    return result


def tuple_of(convert: Converter) -> Converter:
    """Return a converter of lists whose items `convert` takes."""

    def convert_all(value: Any, key: str) -> tuple[Any, ...]:
        if not is_list(value):
            raise InputError(f"{key} must be a list in [ ], not {shown(value)}")
        return tuple(convert(item, f"{key}[{i}]") for i, item in enumerate(value))

    return convert_all


def shape_in_words(values: Array) -> str:
    if values.ndim < 2:
        return f"a list of {len(values)}" if values.ndim else "a single number"
    return " × ".join(map(str, values.shape))
