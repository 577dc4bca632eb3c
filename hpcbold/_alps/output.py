"""A result in the files of the ALPS segment solver."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import make_interp_spline

from hpcbold._alps import two_particle
from hpcbold._alps.job import n_times
from hpcbold._alps.parameters import Parameters
from hpcbold._errors import InputError
from hpcbold._formats import hdf5
from hpcbold._job import values
from hpcbold._statistics.estimates import Estimate
from hpcbold._storage.atomic import check_writable, replacing
from hpcbold._types import Array
from hpcbold._version import VERSION
from hpcbold.analysis._export import FORMAT, write_columns
from hpcbold.analysis._result import Result

#: Below this size, the sign of G is not relied on.
_ROUNDING = 1e-12
_MEMBERS = ("G_tau", "G_omega", "F_omega", "S_omega")


@dataclass(frozen=True)
class Destination:
    """Where the parameters want the result."""

    path: Path
    group: str
    n_tau: int
    as_text: bool
    adds: bool  # whether the file's other members stay, as those of earlier iterations do
    at_root: bool  # whether G and Σ are wanted outside `group` as well
    wanted: two_particle.TwoParticle

    @classmethod
    def of(cls, parameters: Parameters, output: Path | None = None) -> "Destination":
        """`output` is the command's second argument, by which ALPS's dmft driver names the file."""
        name = parameters.get("BASENAME", values.text) if parameters.is_classic else None
        parts = parameters.get("BASEPATH", lambda value, _: value.split("/"), [])
        group = "/".join(part for part in parts if part not in ("", "."))
        if group.partition("/")[0] in _MEMBERS:
            raise InputError(f"{parameters.path}: BASEPATH is /{group}, the name of a result")
        path = output or Path(f"{name}.out.h5" if name else "sim.h5")
        check_writable(path, "the result file")
        adds = bool(group or output) and path.exists() and path.stat().st_size > 0
        if adds:
            _check_archive(path, group)
        # The segment code moves only its raw observables, and the driver reads /G_tau in any case.
        at_root = not parameters.is_classic or parameters.flag("DMFT_FRAMEWORK")
        as_text = parameters.flag("TEXT_OUTPUT")
        wanted = two_particle.TwoParticle.of(parameters)
        return cls(path, group, n_times(parameters), as_text, adds, bool(group) and at_root, wanted)


def _check_archive(path: Path, group: str) -> None:
    if not hdf5.is_hdf5(path):
        raise InputError(f"the result file {path} exists, and is not HDF5: name another")
    with hdf5.opened(path) as file:
        for name in Path(group, "simulation", "results").parents:
            if not isinstance(file.get(str(name), file), h5py.Group):
                raise InputError(f"{path}:/{name} is no group: choose another BASEPATH or file")


def write_output(result: Result, destination: Destination) -> None:
    tau = np.linspace(0, result.beta, destination.n_tau)
    density = result.density
    g_tau, g_error = on_grid(result.tau, *_diagonal(result.G_tau), tau)
    g_tau[[0, -1]], g_error[[0, -1]] = [density.mean - 1, -density.mean], density.error
    g, sigma = result.G_iw, result.Sigma_iw
    f = Estimate(
        sigma.mean * g.mean,
        sigma.deviations * g.mean + sigma.mean * g.deviations,
        np.abs(sigma.systematic * g.mean) + np.abs(sigma.mean * g.systematic),
    )
    functions = {"G_tau": (g_tau, g_error), "G_omega": _diagonal(g), "F_omega": _diagonal(f)}
    functions["S_omega"] = _diagonal(sigma)
    densities = destination.wanted.densities(result)
    with replacing(destination.path) as stream, h5py.File(stream, "w") as file:
        if destination.adds:
            with hdf5.opened(destination.path) as earlier:
                file.attrs.update(earlier.attrs)
                for name in earlier:
                    earlier.copy(name, file)
        top = file.require_group(f"/{destination.group}")
        for group in file, top:
            group.attrs.update({"hpcbold_version": VERSION, "hpcbold_format": FORMAT})
            group.attrs["hpcbold_warnings"] = "\n".join(result.warnings.values())
        for name, (means, errors) in functions.items():
            _write_function(_emptied(top, name), means, errors)
            if destination.at_root:
                _write_function(_emptied(file, name), means, errors)
        write_observables(_emptied(top, "simulation/results"), result)
        for name, mean, error in two_particle.observables(result, densities):
            _write(top["simulation/results"], name, mean, error)
            for group in (top, file)[: 1 + destination.at_root] if name.startswith("nn") else ():
                group.pop(name, None)
                group[name] = mean
    if destination.as_text:
        two_particle.write_text(result, densities)
        write_columns(Path("Gt.dat"), [], [tau, g_tau])
        for name, key in ("Gw.dat", "G_omega"), ("Sw.dat", "S_omega"):
            pairs = np.ascontiguousarray(functions[key][0], dtype=complex).view(float)
            write_columns(Path(name), [], [result.omega_n, pairs])


def _diagonal(estimate: Estimate) -> tuple[Array, Array]:
    return np.einsum("iaa->ia", estimate.mean), np.einsum("iaa->ia", estimate.error)


def on_grid(tau: Array, green: Array, error: Array, wanted: Array) -> tuple[Array, Array]:
    """Interpolate G, in its logarithm wherever it is above the noise, since it decays steeply.

    The difference between two degrees of the spline is added to the error.
    """
    if len(tau) == len(wanted):
        return green.copy(), error.copy()
    unit = np.maximum(error.max(axis=0), _ROUNDING)
    rough, fine = (
        unit * np.sinh(make_interp_spline(tau, np.arcsinh(green / unit), degree)(wanted))
        for degree in np.minimum([3, 5], len(tau) - 1)
    )
    return fine, np.hypot(make_interp_spline(tau, error, 1)(wanted), fine - rough)


def _emptied(parent: h5py.Group, name: str) -> h5py.Group:
    parent.pop(name, None)
    return parent.create_group(name)


def _write_function(group: h5py.Group, means: Array, errors: Array) -> None:
    """ALPS reads a function only with its counts of points, sites and flavors."""
    points, flavors = means.shape
    group.update({"nt": np.uint32(points), "ns": np.uint32(1), "nf": np.uint32(flavors)})
    for flavor in range(flavors):
        _write(group, str(flavor), means[:, flavor], errors[:, flavor])


def _write(group: h5py.Group, name: str, mean: Array, error: Array) -> None:
    group[f"{name}/mean/error"] = error
    if np.iscomplexobj(mean):
        hdf5.write_complex(group, f"{name}/mean/value", mean)
    else:
        group[f"{name}/mean/value"] = mean


def write_observables(group: h5py.Group, result: Result) -> None:
    _write(group, "Sign", result.sign.mean, result.sign.error)
    histogram, pairs = result.order_histogram, result.density_density
    orders = np.arange(histogram.mean.shape[1])
    order = Estimate(
        histogram.mean @ orders, histogram.deviations @ orders, histogram.systematic @ orders
    )
    for a in range(len(pairs.mean)):
        _write(group, f"density_{a}", result.density.mean[a], result.density.error[a])
        _write(group, f"order_{a}", order.mean[a], order.error[a])
        for b in range(a + 1):
            _write(group, f"nn_{a}_{b}", pairs.mean[a, b], pairs.error[a, b])
