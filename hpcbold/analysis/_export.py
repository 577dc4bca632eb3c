"""Results as text columns, and as a TRIQS archive."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.hdf5 import opened, write_complex
from hpcbold._model.problem import Problem
from hpcbold._storage.atomic import replacing
from hpcbold._types import Array
from hpcbold._version import VERSION
from hpcbold.analysis._maxent.spectrum import Spectrum
from hpcbold.analysis._result import Result
from hpcbold.analysis._two_particle import bosonic_frequencies, g2_components

FORMAT = 1
FUNCTIONS = ("G_tau", "G_iw", "Sigma_iw")
#: What `measure.chi` and `measure.G2` add.
CHI = tuple(f"chi{of}_{axis}" for of in ("", "_spin", "_charge") for axis in ("tau", "iw"))
G2 = ("G2", "G2_connected")


def write_columns(path: Path, comments: Sequence[str], columns: Sequence[Array]) -> None:
    """Write columns of numbers, below one line for each comment."""
    header = "\n".join(" ".join(comment.split()) for comment in comments)
    with replacing(path) as stream:
        np.savetxt(stream, np.column_stack(columns), "% .16e", header=header, encoding="utf-8")


def write_text(result: Result, name: str, path: Path) -> None:
    """Write the grid, then value and error of each diagonal and each other nonzero element."""
    if name not in result.quantities:
        key = "measure.chi = true" if name in CHI else "measure.G2"
        raise InputError(f"this result has no {name}: set {key} in its job, and run that afresh")
    columns = _g2_columns(result, name) if name in G2 else _columns(result, name)
    comments = [
        f"{name} from hpcbold {VERSION}, format {FORMAT}: {result.expansion}, beta = {result.beta}",
        "flavor = 2 * orbital + spin, spin 0 = up; elements without a column are zero",
        *(f"warning: {text}" for text in result.warnings.values()),
    ]
    write_columns(path, [*comments, " ".join(columns)], list(columns.values()))


def _g2_columns(result: Result, name: str) -> dict[str, Array]:
    """The frequencies are given by their numbers m, n and n′, of which the last runs fastest."""
    estimate = result.quantities[name]
    shape = estimate.mean.shape[1:]
    m, n, other = np.indices(shape).reshape(3, -1)
    columns = {"m": m, "n": n - shape[1] // 2, "nprime": other - shape[1] // 2}
    for flavors, mean, error in zip(
        g2_components(result), estimate.mean, estimate.error, strict=True
    ):
        label = "_".join(map(str, flavors))
        columns |= {f"Re_G2_{label}": mean.real.ravel(), f"Im_G2_{label}": mean.imag.ravel()}
        columns[f"error_{label}"] = error.ravel()
    return columns


def _columns(result: Result, name: str) -> dict[str, Array]:
    estimate, (symbol, axis) = result.quantities[name], name.rsplit("_", 1)
    columns = {"tau": result.tau} if axis == "tau" else {"omega_n": result.omega_n}
    if axis == "iw" and name in CHI:
        columns = {"omega_m": bosonic_frequencies(result, len(estimate.mean))}
    if estimate.mean.ndim == 1:
        return columns | {symbol: estimate.mean, "error": estimate.error}
    for a, b in sorted(np.ndindex(estimate.mean.shape[1:]), key=lambda pair: pair[0] != pair[1]):
        mean, element = estimate.mean[:, a, b], f"{symbol}_{a}_{b}"
        if a != b and not mean.any():
            continue
        if (axis == "iw" and name not in CHI) or (a != b and np.iscomplexobj(mean)):
            columns |= {f"Re_{element}": mean.real, f"Im_{element}": mean.imag}
        else:
            columns[element] = mean.real
        columns[f"error_{a}_{b}"] = estimate.error[:, a, b]
    return columns


def write_energies(result: Result, path: Path) -> None:
    """Write one row, with the value and the error of each energy."""
    if not (energies := _energies(result)):
        raise InputError(
            "this result is from before hpcbold gave energies: export its checkpoint, or run "
            "its job again, which takes them from there"
        )
    warnings = (f"warning: {text}" for text in result.warnings.values())
    comments = [f"energies from hpcbold {VERSION}, format {FORMAT}", *warnings, " ".join(energies)]
    write_columns(path, comments, [np.array([value]) for value in energies.values()])


def write_spectrum(spectrum: Spectrum, path: Path) -> None:
    """Write ω, and then A and its error for each column of a file of `hpcbold maxent`."""
    count = spectrum.A.shape[1]
    names = [f"{name}_{i}" for i in range(count) for name in ("A", "error")]
    is_chi = spectrum.settings.get("quantity") == "chi"
    comments = [
        f"A(omega) from hpcbold {VERSION}, format {FORMAT}",
        *["A = Im chi(omega) / (pi omega), of the spin (0) and of the charge (1)"] * is_chi,
        *(f"warning: {text}" for text in spectrum.warnings.values()),
        " ".join(["omega", *names]),
    ]
    pairs = np.stack([spectrum.A, spectrum.A_error], axis=2).reshape(-1, 2 * count)
    write_columns(path, comments, [spectrum.omega, pairs])


def write_triqs(result: Result, path: Path) -> None:
    """Write one BlockGf for each function, one beside it for its errors, and Δ.

    The layout is that of TRIQS 3.0, which every 3.x reads. The blocks are `up` and `down` unless
    something mixes the spins; then one block, `flavors`, holds the whole matrix in our order.
    """
    bath = Problem.from_tree(result.problem).hybridization
    functions = {
        "Delta_tau": bath.in_tau(result.tau),
        "Delta_iw": bath.in_matsubara(result.omega_n),
    }
    for name in FUNCTIONS:
        estimate = result.quantities[name]
        functions |= {name: estimate.mean, f"{name}_error": estimate.error}
    blocks = {"up": slice(0, None, 2), "down": slice(1, None, 2)}
    if any(x[:, ::2, 1::2].any() or x[:, 1::2, ::2].any() for x in functions.values()):
        blocks = {"flavors": slice(None)}
    with replacing(path) as stream, h5py.File(stream, "w") as file:
        file.attrs.update({"hpcbold_version": VERSION, "hpcbold_format": FORMAT})
        file["warnings"] = "\n".join(result.warnings.values())
        _tagged(file, "energy", "Dict").update(_energies(result))
        for name, values in functions.items():
            group = _tagged(file, name, "BlockGf")
            _tagged(group, "block_names", "List").update({str(i): n for i, n in enumerate(blocks)})
            for block, flavors in blocks.items():
                part = values[:, flavors, flavors]
                _write_function(_tagged(group, block, "Gf"), part, result.beta, "_tau" in name)
        _write_two_particle(file, result)


def _write_two_particle(file: h5py.File, result: Result) -> None:
    """χ is one Gf over all flavors. G2 is plain arrays, in TRIQS's notation."""
    for name in (name for name in CHI + G2 if name in result.quantities):
        estimate = result.quantities[name]
        for key, values in ((name, estimate.mean), (f"{name}_error", estimate.error)):
            if name in G2:
                write_complex(file, key, values)
            else:
                matrices = values[:, None, None] if values.ndim == 1 else values
                _write_function(
                    _tagged(file, key, "Gf"), matrices, result.beta, "_tau" in name, "B"
                )
    if components := g2_components(result):
        file["G2_components"] = components


def is_export(path: Path) -> bool:
    """Whether an HDF5 file is an archive of `write_triqs`, with nothing added to it."""
    names = {"warnings", "Delta_tau", "Delta_iw", *FUNCTIONS, *(f"{f}_error" for f in FUNCTIONS)}
    optional = {"energy", "G2_components", *CHI, *G2, *(f"{f}_error" for f in CHI + G2)}
    with opened(path) as file:
        return "hpcbold_format" in file.attrs and set(file) - optional == names


def _energies(result: Result) -> dict[str, float]:
    values: dict[str, float] = {}
    for path, one in result.quantities.items():
        if (name := path.removeprefix("energy/")) != path:
            values |= {name: float(one.mean), f"{name}_error": float(one.error)}
    return values


def _tagged(parent: h5py.Group, name: str, kind: str) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs["Format"] = kind
    return group


def _write_function(
    group: h5py.Group, values: Array, beta: float, in_tau: bool, statistic: str = "F"
) -> None:
    mesh = _tagged(group, "mesh", "MeshImTime" if in_tau else "MeshImFreq")
    if in_tau:
        mesh["min"], mesh["max"] = 0.0, beta
    else:
        negative = values[1:] if statistic == "B" else values  # ω = 0 comes once
        values = np.concatenate([negative[::-1].conj().swapaxes(1, 2), values])
        mesh["positive_freq_only"] = 0
    mesh["domain/beta"], mesh["domain/statistic"], mesh["size"] = beta, statistic, len(values)
    write_complex(group, "data", values)
