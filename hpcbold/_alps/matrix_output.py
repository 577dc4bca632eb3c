"""A result in the file of ALPSCore/CT-HYB, the matrix solver."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcbold._alps import legendre
from hpcbold._alps.matrix_job import MIN_FREQUENCIES, output_sizes
from hpcbold._alps.output import on_grid, write_observables
from hpcbold._alps.parameters import Parameters
from hpcbold._alps.smoothing import hartree_fock, smoothed
from hpcbold._errors import InputError
from hpcbold._formats import hdf5
from hpcbold._job import values
from hpcbold._job.interaction import density_couplings
from hpcbold._storage.atomic import check_writable, replacing
from hpcbold._types import Array
from hpcbold._version import VERSION
from hpcbold.analysis._export import FORMAT
from hpcbold.analysis._result import Result


@dataclass(frozen=True)
class MatrixDestination:
    """Where the parameters want the result, and on which grids."""

    path: Path
    n_tau: int
    n_iw: int
    n_legendre: int | None  # None: as many as Σ needs
    parameters: dict[str, str]

    @classmethod
    def of(cls, parameters: Parameters, output: Path | None = None) -> "MatrixDestination":
        """`output` is the command's second argument."""
        named = parameters.get("outputfile", values.path)
        path = output or named or parameters.path.with_suffix(".out.h5")
        check_writable(path, "the result file")
        if path.exists() and path.stat().st_size > 0 and not hdf5.is_hdf5(path):
            raise InputError(f"the result file {path} exists, and is not HDF5: name another")
        if path.exists() and path.samefile(parameters.path):
            raise InputError(f"the result file {path} would replace the parameters: name another")
        count = parameters.get("measurement.G1.n_legendre", values.integer(2, MIN_FREQUENCIES))
        return cls(path, *output_sizes(parameters), count, parameters.given)


def write_matrix_output(
    result: Result, destination: MatrixDestination, warn: Callable[[str], None]
) -> None:
    warnings = list(result.warnings.values())
    green, sigma, beta = result.G_iw, result.Sigma_iw, result.beta
    smooth = _smooth_green(result)
    g_l = legendre.coefficients(smooth, sigma.error, beta, destination.n_legendre, warnings.append)
    for text in warnings[len(result.warnings) :]:
        warn(text)
    tau, low = np.linspace(0, beta, destination.n_tau), slice(destination.n_iw)
    times = {"kind": "IMAGINARY_TIME", "half_point_mesh": 0, "last_point_included": 1}
    frequencies = {"kind": "MATSUBARA", "positive_only": 1}
    with replacing(destination.path) as stream, h5py.File(stream, "w") as file:
        file.attrs.update({"hpcbold_version": VERSION, "hpcbold_format": FORMAT})
        file.attrs["hpcbold_warnings"] = "\n".join(warnings)
        file["Sign"] = float(result.sign.mean)
        hdf5.write_complex(file, "G1_LEGENDRE", np.moveaxis(g_l, 0, -1))
        hdf5.write_complex(file, "EQUAL_TIME_G1", _occupations(result))
        mesh = times | {"beta": beta, "points": tau}
        _write_function(file.create_group("gtau"), mesh, *_green_at(result, tau))
        mesh = frequencies | {"beta": beta, "points": result.omega_n[low]}
        for name, function in ("gf", green), ("Sigma_iw", sigma):
            _write_function(file.create_group(name), mesh, function.mean[low], function.error[low])
        results = file.create_group("simulation/results")
        write_observables(results, result)
        results["Sign/count"] = np.uint64(result.diagnostics.get("steps", 0))
        group = file.create_group("parameters")
        for key, value in destination.parameters.items():
            if key.strip(".") and "/" not in key:  # which would be a path to HDF5
                group[key] = _typed(value)


def _occupations(result: Result) -> Array:
    """Return ⟨c†_a c_b⟩ = −G_ba(β)."""
    return -result.G_tau.mean[-1].T


def _smooth_green(result: Result) -> Array:
    """Return the G(iω) that Dyson's equation gives with the smoothed Σ."""
    interaction, sigma = result.problem["interaction"], result.Sigma_iw
    static = hartree_fock(interaction, _occupations(result))
    repulsion = float(np.abs(density_couplings(interaction)).max())
    noise = sigma.mean - smoothed(sigma, result.omega_n, static, repulsion)
    return np.linalg.inv(np.linalg.inv(result.G_iw.mean) + noise)


def _green_at(result: Result, tau: Array) -> tuple[Array, Array]:
    """Return G(τ) and its error on another grid, element by element."""
    green, error = result.G_tau.mean, result.G_tau.error
    mean = np.zeros((len(tau), *green.shape[1:]), dtype=complex)
    errors = np.zeros(mean.shape)
    for unit, part in (1, green.real), (1j, green.imag):
        if (used := np.any(part != 0, axis=0)).any():
            found, its_error = on_grid(result.tau, part[:, used], error[:, used], tau)
            mean[:, used] += unit * found
            errors[:, used] = np.maximum(errors[:, used], its_error)
    return mean, errors


def _write_function(group: h5py.Group, mesh: dict[str, Any], mean: Array, error: Array) -> None:
    """Write ALPSCore's Green's function object, version 0.1, and an `error` beside its `data`."""
    hdf5.write_complex(group, "data", mean)
    group.update({"error": error, "version/major": 0, "version/minor": 1, "mesh/N": 3})
    fermionic = {"N": len(mean), "statistics": 1}
    flavors = {"kind": "INDEX", "N": mean.shape[1]}
    for axis, entries in enumerate([mesh | fermionic, flavors, flavors], start=1):
        group.create_group(f"mesh/{axis}").update(entries)


def _typed(value: str) -> Any:
    """Scripts compute with parameters such as model.beta, so a number is stored as one."""
    for kind in np.int64, float:
        with suppress(ValueError, OverflowError):
            return kind(value)
    return value
