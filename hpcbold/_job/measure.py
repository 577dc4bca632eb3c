"""The table [measure]: its class, its converters, and what it asks for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from hpcbold._errors import InputError
from hpcbold._job import values
from hpcbold._model.request import NOTHING_MORE, Request
from hpcbold._statistics.ledger import most_bins

#: The memory that G2 may take on rank 0.
_MOST_BYTES = 8 << 30
#: The jackknife there holds about so many arrays as large as the bins.
_COPIES_OF_BINS = 7
#: Another rank holds its open bin, its total, their copies for a checkpoint, and some closed bins.
_BINS_OF_A_RANK = 12
_DEFAULT_SIZES = {"n_bosonic": 1, "n_fermionic": 20}


@dataclass(frozen=True, eq=False)
class Measure:
    """What is measured besides G, Σ, the density matrix and the energies."""

    chi: bool = False
    G2: Mapping[str, Any] | None = None  # with n_bosonic, n_fermionic and components


def _g2(value: Any, key: str) -> dict[str, Any] | None:
    if isinstance(value, bool):
        return dict(_DEFAULT_SIZES) if value else None
    if not isinstance(value, Mapping):
        raise InputError(
            f"{key} must be a table such as {{ n_bosonic = 3, n_fermionic = 20 }}, not "
            f"{values.shown(value)}"
        )
    converters = dict.fromkeys(_DEFAULT_SIZES, values.integer(1, 10_000))
    converters["components"] = _components
    for name in (name for name in value if name not in converters):
        close = values.nearest(str(name), converters)
        raise InputError(f"unknown key {values.shown(name)} in {key}; did you mean {close}?")
    given = {k: converters[k](x, f"{key}.{k}") for k, x in value.items() if x is not None}
    return _DEFAULT_SIZES | given


def _components(value: Any, key: str) -> list[list[int]]:
    refusal = InputError(
        f"{key} must list sets of four flavors, as in [[0, 0, 0, 0], [0, 0, 1, 1]]"
    )
    if not (values.is_list(value) and len(value) and all(map(values.is_list, value))):
        raise refusal
    rows = values.tuple_of(values.tuple_of(values.integer(0, 10**6)))(value, key)
    if any(len(row) != 4 for row in rows):
        raise refusal
    return [list(row) for row in rows]


CONVERTERS: dict[str, values.Converter] = {"chi": values.boolean, "G2": _g2}


def request_of(measure: Measure | None, flavors: int) -> Request:
    """By default G2 has every component (a, a, b, b)."""
    if measure is None or measure.G2 is None:
        return Request(measure.chi) if measure else NOTHING_MORE
    every = [(a, a, b, b) for a, b in product(range(flavors), repeat=2)]
    components = tuple(map(tuple, measure.G2.get("components", every)))
    return Request(measure.chi, components, measure.G2["n_bosonic"], measure.G2["n_fermionic"])


def check_request(request: Request, flavors: int, expansion: str, *, is_sampled: bool) -> None:
    """Refuse a G2 that this job cannot give."""
    if not request.components:
        return
    if not is_sampled:
        raise InputError(
            f'measure.G2 is sampled, and solver.expansion = "{expansion}" samples nothing: set '
            f'solver.expansion = "bold-{expansion}" or "auto", or remove measure.G2'
        )
    if (largest := max(map(max, request.components))) >= flavors:
        raise InputError(
            f"measure.G2.components names the flavor {largest}, but with model.orbitals = "
            f"{flavors // 2} the flavors are 0 to {flavors - 1}"
        )
    if (needed := _bytes(request)[0]) > _MOST_BYTES:
        raise InputError(
            f"measure.G2 has {' × '.join(map(str, request.g2_shape))} entries, whose bins would "
            f"need {_in_words(needed)} of memory; the limit is {_in_words(_MOST_BYTES)}. Lower "
            "n_fermionic or n_bosonic, or share the components among several jobs"
        )


def state_memory(request: Request, log: Callable[[str], None]) -> None:
    if request.components:
        on_root, elsewhere = map(_in_words, _bytes(request))
        log(
            f"G2 has {' × '.join(map(str, request.g2_shape))} entries, and needs up to {on_root} "
            f"of memory on rank 0 and {elsewhere} on each other rank"
        )


def _bytes(request: Request) -> tuple[int, int]:
    floats = 2 * prod(request.g2_shape)
    bins = most_bins(floats, is_bulky=True)
    return 8 * floats * _COPIES_OF_BINS * bins, 8 * floats * _BINS_OF_A_RANK


def _in_words(size: int) -> str:
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{max(size / 2**20, 1):.0f} MB"
