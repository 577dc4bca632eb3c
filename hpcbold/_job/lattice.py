"""The table `[dmft]`: its keys, and the checks between them that read no file."""

import os
import re
from pathlib import Path
from typing import Any

from hpcbold._errors import InputError
from hpcbold._job import values
from hpcbold._job.schema import Dmft, Model

#: The built-in lattices that have a Brillouin zone, with their dimensions, and those from files.
HYPERCUBIC = {"square": 2, "cubic": 3}
FROM_FILES = ("wannier90", "hk")

#: The keys that only some lattices take.
_TAKEN_BY = {
    "t_prime": (*HYPERCUBIC,),
    **dict.fromkeys(("path", "spinor", "sites"), FROM_FILES),
    **dict.fromkeys(
        ("k_mesh", "equivalent", "double_counting", "symmetry_tolerance"),
        (*HYPERCUBIC, *FROM_FILES),
    ),
}


def _paths(value: Any, key: str) -> Path | tuple[Path, ...]:
    if not values.is_list(value):
        return values.path(value, key)
    if len(value) not in (1, 2):
        raise InputError(f"{key} lists {len(value)} files: give one, or one for each spin")
    return tuple(values.tuple_of(values.path)(value, key))


def _mesh(value: Any, key: str) -> tuple[int, ...]:
    """Convert a list of sizes, "8x8x4", or one size for all directions."""
    if isinstance(value, str):
        value = re.split(r"[x×*,\s]+", value.strip())
    sizes = value if values.is_list(value) else [value]
    if not 1 <= len(sizes) <= 3:
        raise InputError(f"{key} has {len(sizes)} numbers: give the points in each direction")
    return tuple(values.tuple_of(values.integer(1, 10**6))(sizes, key))


def _sites(value: Any, key: str) -> tuple[tuple[int, ...], ...]:
    if values.is_list(value) and not any(map(values.is_list, value)):
        value = [value]  # one site
    return tuple(values.tuple_of(values.tuple_of(values.integer(0, 10**6)))(value, key))


def _label(value: Any, key: str) -> str:
    return value if isinstance(value, str) else str(values.integer(-(10**6), 10**6)(value, key))


def _sign(value: Any, key: str) -> int:
    if not (moment := values.real(value, key)):
        raise InputError(f"{key} is 0: give the direction of each moment, as 1 or -1")
    return 1 if moment > 0 else -1


def _name_or(convert: values.Converter, *names: str) -> values.Converter:
    by_name = values.choice(*names)

    def either(value: Any, key: str) -> Any:
        is_word = isinstance(value, str | os.PathLike | bool) and not re.search(r"\d", str(value))
        return by_name(value, key) if is_word else convert(value, key)

    return either


CONVERTERS: dict[str, values.Converter] = {
    "lattice": values.choice("bethe", *HYPERCUBIC, *FROM_FILES),
    "t": values.positive,
    "filling": values.positive,
    "iterations": values.integer(1, 100_000),
    "mixing": values.fraction,
    "paramagnetic": values.boolean,
    "order": values.choice("paramagnetic", "ferromagnetic", "antiferromagnetic"),
    "moments": values.tuple_of(_sign),
    "t_prime": values.real,
    "path": _paths,
    "spinor": values.choice("interleaved", "blocked"),
    "k_mesh": _mesh,
    "sites": _sites,
    "equivalent": values.tuple_of(_label),
    "double_counting": _name_or(values.real, "none", "fll", "amf", "held"),
    "double_counting_density": _name_or(values.not_negative, "impurity", "dft"),
    "symmetry_tolerance": values.positive,
}


def paths_of(dmft: Dmft | None) -> tuple[Path, ...]:
    """Return the files of the Hamiltonian: none, one, or one for each spin."""
    if dmft is None or dmft.path is None:
        return ()
    return (dmft.path,) if isinstance(dmft.path, Path) else tuple(dmft.path)


def check_dmft(dmft: Dmft, model: Model) -> None:
    """Refuse keys that contradict each other, the lattice or the model."""
    for key, lattices in _TAKEN_BY.items():
        if getattr(dmft, key) not in (None, 0.0, "none") and dmft.lattice not in lattices:
            names = " or ".join(f'"{name}"' for name in lattices)
            raise InputError(
                f'dmft.{key} does not apply to dmft.lattice = "{dmft.lattice}": remove it, or set '
                f"dmft.lattice to {names}"
            )
    if dmft.lattice in FROM_FILES:
        _check_files(dmft, model)
    elif dmft.filling is not None and dmft.filling >= model.n_flavors:
        raise InputError(
            f"dmft.filling is {dmft.filling:g}, but it counts electrons per site and with "
            f"model.orbitals = {model.orbitals} must lie below {model.n_flavors}"
        )
    if dmft.k_mesh and len(dmft.k_mesh) == 2 and dmft.lattice != "square":
        raise InputError("dmft.k_mesh has 2 numbers, but needs 3: write 1 for a flat direction")
    density = dmft.double_counting_density
    if density is not None and dmft.double_counting not in ("fll", "amf", "held"):
        raise InputError(
            'dmft.double_counting_density needs a formula: set dmft.double_counting to "fll", '
            '"amf" or "held", or remove it'
        )
    if isinstance(density, float) and density > model.n_flavors:
        raise InputError(
            f"dmft.double_counting_density is {density:g}, but a site of {model.orbitals} "
            f"orbitals holds at most {model.n_flavors} electrons"
        )
    _check_order(dmft, model)


def _check_files(dmft: Dmft, model: Model) -> None:
    if dmft.path is None:
        raise InputError(f'dmft.path is missing: dmft.lattice = "{dmft.lattice}" reads a file')
    if dmft.t != Dmft.t:
        raise InputError("dmft.t does not apply to a file, which has its own hoppings: remove it")
    if dmft.filling is None and model.mu is None:
        raise InputError(
            "dmft.filling is missing: the file does not say how many electrons its cell has. Set "
            "it, counting those of the ligands too, or fix model.mu"
        )
    if dmft.spinor and len(paths_of(dmft)) > 1:
        raise InputError(
            "dmft.spinor is for one file that holds both spins, but dmft.path has one for each "
            "spin: remove one of the two"
        )
    seen: dict[int, int] = {}
    for site, orbitals in enumerate(dmft.sites or ()):
        if len(orbitals) != model.orbitals:
            raise InputError(
                f"dmft.sites[{site}] has {len(orbitals)} orbitals, but model.orbitals is "
                f"{model.orbitals}: list one Wannier function for each, counted from 0"
            )
        for orbital in orbitals:
            if orbital in seen:
                raise InputError(
                    f"dmft.sites has the orbital {orbital} twice, on the sites {seen[orbital]} and "
                    f"{site}: each belongs to one site"
                )
            seen[orbital] = site


def _check_order(dmft: Dmft, model: Model) -> None:
    if dmft.order and dmft.paramagnetic != (dmft.order == "paramagnetic"):
        raise InputError(
            f'dmft.order = "{dmft.order}" contradicts dmft.paramagnetic = '
            f"{str(dmft.paramagnetic).lower()}: remove dmft.paramagnetic"
        )
    if dmft.order == "paramagnetic" and model.h:
        raise InputError(
            'dmft.order = "paramagnetic" keeps the spins alike, but model.h makes them differ: '
            "remove one of the two"
        )
    is_staggered = dmft.order == "antiferromagnetic"
    if is_staggered and model.h and dmft.lattice == "bethe":
        raise InputError(
            "the sublattices of the Bethe antiferromagnet are each other's spin flip, which "
            'model.h forbids: remove it, or set dmft.lattice to "square" or "cubic"'
        )
    count = len(dmft.sites or [0])
    count += is_staggered and count == 1  # the cell is doubled
    if dmft.moments is not None:
        if not is_staggered:
            raise InputError('dmft.moments needs dmft.order = "antiferromagnetic"')
        if len(dmft.moments) != count or len(set(dmft.moments)) < 2:
            raise InputError(
                f"dmft.moments needs a sign for each of the {count} sites, some 1 and some "
                "-1. Without it, a cell of one site is doubled, and two sites are opposite"
            )
    elif is_staggered and count > 2:
        raise InputError(f"dmft.moments is missing: give each of the {count} sites 1 or -1")
    if dmft.equivalent is not None and len(dmft.equivalent) != count:
        raise InputError(
            f"dmft.equivalent has {len(dmft.equivalent)} labels, but needs one for each of the "
            f"{count} sites"
        )
