"""The parameter file of ALPSCore's matrix code, or of a segment code in either dialect."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py

from hpcbold._errors import InputError
from hpcbold._formats import hdf5
from hpcbold._formats.text import read_text
from hpcbold._job import values

_MAX_BYTES = 2**20
_SETTING = re.compile(
    r"""\s*+([\w.']++)\s*+=\s*+(?:"([^"]*+)"|([^#;]*+))\s*+(?:;(?!\s*+[\w.']++\s*+=).*|#.*)?"""
)
#: The classic code's names, where they are not ours with or without `cthyb.` in front.
_CLASSIC = {"FLAVORS": "N_ORBITALS", "N": "N_TAU", "NMATSUBARA": "N_MATSUBARA", "Uprime": "U'"}


class Parameters:
    """Values by the names of the segment code, without its prefix `cthyb.`."""

    def __init__(self, path: Path, overrides: Sequence[str] = ()) -> None:
        self.path = path
        self.given = _from_hdf5(path) if hdf5.is_hdf5(path) else _from_text(path)
        self._overridden: set[str] = set()
        for override in overrides:
            key, equals, value = override.lstrip("-").partition("=")
            self.given[key] = value if equals else "true"
            self._overridden.add(key)
        # ALPS's dmft driver keeps its own FLAVORS and N beside the classic solver's names. A user's
        # N_ORBITALS that counts true orbitals is no name of the classic solver.
        orbitals, flavors = self.given.get("N_ORBITALS"), self.given.get("FLAVORS")
        is_half = bool(orbitals and orbitals.isdecimal() and str(2 * int(orbitals[:9])) == flavors)
        self.is_classic = orbitals is not None and (
            flavors is None or (not is_half and bool({"N_TAU", "DELTA"} & self.given.keys()))
        )
        has_flavors = orbitals is not None or flavors is not None
        self.is_matrix = "model.delta_input_file" in self.given or (
            not has_flavors and any(key.startswith("model.") for key in self.given)
        )
        self._asked: set[str] = set()

    def key(self, name: str) -> str | None:
        """Return a parameter's name as it is spelled, on the command line or else in the file."""
        spellings = [f"cthyb.{name}", name]
        spellings += [_CLASSIC[name]] if self.is_classic and name in _CLASSIC else []
        found = [key for key in spellings if key in self.given]
        found.sort(key=lambda key: key not in self._overridden)
        self._asked.update(found)
        return found[0] if found else None

    def get(self, name: str, convert: values.Converter, default: Any = None) -> Any:
        if (key := self.key(name)) is None:
            return default
        value = convert(self.given[key], f"{self.path}: {key}")
        twin = _CLASSIC.get(name, "")
        if self.is_classic and twin in self.given and key not in self._overridden:
            other = convert(self.given[twin], f"{self.path}: {twin}")
            if other != value:
                raise InputError(
                    f"{self.path}: {key} = {value} and {twin} = {other} are two names of one "
                    "parameter: make them equal"
                )
        return value

    def need(self, name: str, convert: values.Converter) -> Any:
        if self.key(name) is None:
            spelled = _CLASSIC.get(name, name) if self.is_classic else name
            raise InputError(f"{self.path}: {spelled} is missing")
        return self.get(name, convert)

    def flag(self, name: str) -> bool:
        return bool(self.get(name, _flag, False))

    def with_prefix(self, prefix: str) -> list[str]:
        """Return `key=value` for the keys that begin with `prefix`, without it."""
        keys = [key for key in self.given if key.startswith(prefix)]
        self._asked.update(keys)
        return [f"{key.removeprefix(prefix)}={self.given[key]}" for key in keys]

    def unused(self) -> list[str]:
        return [key for key in self.given if key not in self._asked]


def _flag(value: str, key: str) -> bool:
    words = {"1": "true", "yes": "true", "on": "true", "0": "false", "no": "false", "off": "false"}
    return values.boolean(words.get(value.lower(), value), key)


def _from_text(path: Path) -> dict[str, str]:
    given: dict[str, str] = {}
    section = ""
    lines = read_text(path, _MAX_BYTES, "lines of KEY = value").split("\n")
    for number, line in enumerate(lines, start=1):
        if heading := re.match(r"\s*+\[([\w.]*+)\]", line):
            section = f"{heading[1]}." if heading[1] else ""
        elif match := _SETTING.fullmatch(line):
            key, value = section + match[1], (match[2] or match[3] or "").strip()
            if given.setdefault(key, value) != value:
                raise InputError(f"{path}, line {number}: {key} is given twice")
        elif line.strip()[:1] not in ("", "#", ";") and (given or "=" in line):
            raise InputError(
                f"{path}, line {number}: {line[:80]!r} is not of the form KEY = value; give one "
                "parameter to a line, and put # before a comment"
            )
    if not given:
        raise InputError(f"{path} is empty: it has no line of the form KEY = value")
    return given


def _from_hdf5(path: Path) -> dict[str, str]:
    with hdf5.opened(path) as file:
        items = hdf5.member(file, "parameters").items()
        # ALPS escapes characters of a name in the manner of XML.
        return {
            re.sub(r"&#(\d\d);", lambda match: chr(int(match[1])), key): hdf5.strings(node)[0]
            for key, node in items
            if isinstance(node, h5py.Dataset) and node.size == 1
        }
