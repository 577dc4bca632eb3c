"""Every job key with its converter, and the making of one typed object from one table."""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from hpcbold._errors import InputError
from hpcbold._job import bosons, lattice, measure, schema, values
from hpcbold._job.shell import read_shell
from hpcbold._model.shells import orbital_names
from hpcbold._types import Array

MAX_ORBITALS = 7
MAX_POLES = 100_000

BATHS = {bath.kind: bath for bath in get_args(schema.Bath)}
TABLES: dict[str, type] = {
    "model": schema.Model,
    "solver": schema.Solver,
    "run": schema.Run,
    "output": schema.Output,
    "dmft": schema.Dmft,
    "measure": measure.Measure,
    "bosons": bosons.Bosons,
}


def _orbitals(value: Any, key: str) -> int:
    count = values.integer(1, 10**9)(value, key)
    if count > MAX_ORBITALS:
        # Blocks of fixed (N↑, N↓) hold C(2n, n)² entries, at some 200 times of 8 bytes.
        entries = 2 * (math.lgamma(2 * count + 1) - 2 * math.lgamma(count + 1))
        digits = (entries + math.log(200 * 8 / 1e9)) / math.log(10)
        size = f"{10**digits:,.0f}" if digits < 9 else f"1e{digits:.0f}"
        raise InputError(
            f"{key} is {count}, past the limit of {MAX_ORBITALS}: the propagator of its 4^{count} "
            f"local states would need about {size} GB of memory"
        )
    return count


def _tensor(value: Any, key: str) -> Array | Path:
    is_file = isinstance(value, str | os.PathLike)
    return values.path(value, key) if is_file else values.array(value, key)


def _interaction(value: Any, key: str) -> str:
    if isinstance(value, str) and value.strip().lower() == "slater":
        raise InputError(f'for Slater\'s interaction remove {key}, and set model.shell, as in "d"')
    return str(values.choice("kanamori", "density-density")(value, key))


def _detected_or(*names: str) -> values.Converter:
    convert = values.choice("auto", *names)
    return lambda value, key: None if (name := convert(value, key)) == "auto" else name


def _element(value: Any, key: str) -> str:
    if isinstance(value, str):
        return value.strip()
    return str(values.integer(-(10**6), 10**6)(value, key))


CONVERTERS: dict[type, dict[str, values.Converter]] = {
    schema.Model: {
        "beta": values.positive,
        "U": values.real,
        "mu": values.real,
        "h": values.real,
        "orbitals": _orbitals,
        "J": values.real,
        "Uprime": values.real,
        "interaction": _interaction,
        "U_matrix": values.array,
        "U_tensor": _tensor,
        "one_body": values.array,
        "shell": read_shell,
        "slater": values.real_list,
        "spin_orbit": values.real,
    },
    schema.PoleBath: {"energies": values.real_list, "couplings": values.array},
    schema.SemicircleBath: {"t": values.positive, "center": values.real, "coupling": values.real},
    schema.FlatBath: {"half_bandwidth": values.positive, "gamma": values.not_negative},
    schema.FileBath: {
        "path": values.path,
        "format": _detected_or("text", "alps", "alpscore", "triqs", "w2dynamics", "iqist", "haule"),
        "axis": _detected_or("tau", "matsubara"),
        "dataset": values.text,
        "flavors": values.tuple_of(values.integer(0, 10**6)),
        "elements": values.tuple_of(values.tuple_of(_element)),
    },
    schema.ArrayBath: {"values": values.array, "tau": values.real_list},
    schema.Solver: {
        "expansion": values.choice(
            *schema.APPROXIMATIONS, "bold-nca", "bold-oca", "bold-tca", "cthyb", "auto"
        ),
        "summation": values.choice("determinant", "diagram"),
        "eta": values.positive,
        "basis": values.choice("auto", "given"),
    },
    schema.Run: {
        "seed": values.integer(0, 2**128 - 1),
        "steps": values.integer(1, 10**18),
        "time": values.seconds,
        "target_error": values.fraction,
        "wall_limit": values.seconds,
        "checkpoint_every": values.seconds,
    },
    schema.Output: {
        "path": values.path,
        "checkpoint": values.path,
        "n_tau": values.integer(2, 100_001),
        "n_iw": values.integer(1, 100_000),
    },
    schema.Dmft: lattice.CONVERTERS,
    measure.Measure: measure.CONVERTERS,
    bosons.Bosons: bosons.CONVERTERS,
}

#: What other programs call our keys, where no spelling would lead to them.
_SYNONYMS = {
    "t": "model.beta",
    "temperature": "model.beta",
    "chemical_potential": "model.mu",
    "field": "model.h",
    "norb": "model.orbitals",
    "soc": "model.spin_orbit",
    "lambda": "model.spin_orbit",
    "zeta": "model.spin_orbit",
    "f0": "model.slater",
    "f2": "model.slater",
    "f4": "model.slater",
    "f6": "model.slater",
    "levels": "model.one_body",
    "crystal_field": "model.one_body",
    "sweeps": "run.steps",
    "max_time": "run.time",
    "method": "solver.expansion",
    "type": "bath.kind",
    "file": "bath.path",
    "v": "bath.couplings",
    "d": "bath.half_bandwidth",
    "seedname": "dmft.path",
    "hkfile": "dmft.path",
    "nk": "dmft.k_mesh",
    "nelec": "dmft.filling",
    "totdens": "dmft.filling",
    "dc": "dmft.double_counting",
    "dc_type": "dmft.double_counting",
    "magmom": "dmft.moments",
}


def read_table_of(name: str, table: Mapping[Any, Any]) -> Any:
    """Return the typed object of the job's table `name`, with each key checked on its own."""
    given = {key: value for key, value in table.items() if value is not None}
    kind = _bath_class(given) if name == "bath" else TABLES[name]
    converters = CONVERTERS[kind]
    for key in given:
        if key not in converters and (name, key) != ("bath", "kind"):
            raise unknown_key(name, key, kind)
    fields = {k: converters[k](v, f"{name}.{k}") for k, v in given.items() if k in converters}
    if "shell" in fields:
        fields.setdefault("orbitals", len(orbital_names(fields["shell"])))
    if "order" in fields:
        fields.setdefault("paramagnetic", fields["order"] == "paramagnetic")
    for field in dataclasses.fields(kind):
        if field.default is dataclasses.MISSING and field.name not in fields:
            raise InputError(f"{name}.{field.name} is missing: set it in the [{name}] table")
    return kind(**fields)


def _bath_class(table: Mapping[Any, Any]) -> type:
    if "kind" in table:
        return BATHS[values.choice(*BATHS)(table["kind"], "bath.kind")]
    for key in table:
        if f"bath.{key}" not in _known_keys():
            raise unknown_key("bath", key)
    raise InputError(f"bath.kind is missing: set it to one of {', '.join(BATHS)}")


def _known_keys(bath: type | None = None) -> list[str]:
    """Return all dotted keys; of the baths only those of `bath`, if it is one."""
    keys = [f"{name}.{key}" for name, kind in TABLES.items() for key in CONVERTERS[kind]]
    baths = [bath] if bath in BATHS.values() and bath else list(BATHS.values())
    return [*keys, "bath.kind", *(f"bath.{key}" for kind in baths for key in CONVERTERS[kind])]


def unknown_key(table: str | None, key: Any, kind: type | None = None) -> InputError:
    """Return the error for a key that `table` lacks, or for one that stands in no table."""
    word = (
        key if isinstance(key, str) and key.isprintable() and len(key) < 80 else values.shown(key)
    )
    typed = f"{table}.{word}" if table else word
    known = _known_keys(kind)
    own = [name for name in known if name.startswith(f"{table}.")]
    other_baths = [name for name, bath in BATHS.items() if word in CONVERTERS[bath]]
    if table == "bath" and other_baths:
        return InputError(
            f'{typed} belongs to bath.kind = "{other_baths[0]}"; this bath takes {", ".join(own)}'
        )

    def closest(names: list[str], cutoff: float) -> str | None:
        by_key = {name.partition(".")[2]: name for name in reversed(names)}
        return by_key.get(values.nearest(word, by_key, cutoff) or "")

    synonym = _SYNONYMS.get(word.lower())
    suggestion = (
        closest(own, 1.0)
        or (synonym if synonym in own else None)
        or closest(known, 1.0)
        or closest(own, 0.5)
        or (synonym if synonym in known else None)
        or closest(known, 0.8)
        or closest(own or known, 0.0)
    )
    return InputError(f"unknown key {typed}; did you mean {suggestion}?")
