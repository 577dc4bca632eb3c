"""A result in the files of the ALPS segment solver."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import make_interp_spline

from hpcbold._alps.job import n_times
from hpcbold._alps.parameters import Parameters
from hpcbold.analysis._export import FORMAT, write_columns
from hpcbold._formats.hdf5 import write_complex
from hpcbold._job import values
from hpcbold._storage.atomic import replacing
from hpcbold._types import Array
from hpcbold._version import VERSION
from hpcbold._statistics.estimates import Estimate
from hpcbold.analysis._result import Result

#: Below this size, the sign of G is not relied on.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Destination:
    """Where the parameters want the result."""

    path: Path
    group: str
    n_tau: int
    as_text: bool

    @classmethod
    def of(cls, parameters: Parameters) -> "Destination":
        name = parameters.get("BASENAME", values.text) if parameters.is_classic else None
        group = parameters.get("BASEPATH", lambda value, _: value.strip("/"), "")
        path = Path(f"{name}.out.h5" if name else "sim.h5")
        return cls(path, group, n_times(parameters), parameters.flag("TEXT_OUTPUT"))


def write_output(result: Result, destination: Destination) -> None:
    tau = np.linspace(0, result.beta, destination.n_tau)
    density = result.density
    g_tau, g_error = _on_grid(result.tau, *_diagonal(result.G_tau), tau)
    g_tau[[0, -1]], g_error[[0, -1]] = [density.mean - 1, -density.mean], density.error
    g, sigma = result.G_iw, result.Sigma_iw
    f = Estimate(
        sigma.mean * g.mean,
        sigma.deviations * g.mean + sigma.mean * g.deviations,
        np.abs(sigma.systematic * g.mean) + np.abs(sigma.mean * g.systematic),
    )
    functions = {"G_tau": (g_tau, g_error), "G_omega": _diagonal(g), "F_omega": _diagonal(f)}
    functions["S_omega"] = _diagonal(sigma)
    with replacing(destination.path) as stream, h5py.File(stream, "w") as file:
        file.attrs.update({"hpcbold_version": VERSION, "hpcbold_format": FORMAT})
        file.attrs["hpcbold_warnings"] = "\n".join(result.warnings.values())
        top = file.require_group(f"/{destination.group}")
        for name, (means, errors) in functions.items():
            for flavor in range(means.shape[1]):
                _write(top, f"{name}/{flavor}", means[:, flavor], errors[:, flavor])
        _write_observables(top.create_group("simulation/results"), result)
    if destination.as_text:
        write_columns(Path("Gt.dat"), [], [tau, g_tau])
        for name, key in ("Gw.dat", "G_omega"), ("Sw.dat", "S_omega"):
            pairs = np.ascontiguousarray(functions[key][0], dtype=complex).view(float)
            write_columns(Path(name), [], [result.omega_n, pairs])


def _diagonal(estimate: Estimate) -> tuple[Array, Array]:
    return np.einsum("iaa->ia", estimate.mean), np.einsum("iaa->ia", estimate.error)


def _on_grid(tau: Array, green: Array, error: Array, wanted: Array) -> tuple[Array, Array]:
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


def _write(group: h5py.Group, name: str, mean: Array, error: Array) -> None:
    group[f"{name}/mean/error"] = error
    if np.iscomplexobj(mean):
        write_complex(group, f"{name}/mean/value", mean)
    else:
        group[f"{name}/mean/value"] = mean


def _write_observables(group: h5py.Group, result: Result) -> None:
    _write(group, "Sign", result.sign.mean, result.sign.error)
    histogram, pairs = result.order_histogram, result.density_density
    orders = np.arange(histogram.mean.shape[1])
    order = Estimate(
        *(x @ orders for x in (histogram.mean, histogram.deviations, histogram.systematic))
    )
    for a in range(len(pairs.mean)):
        _write(group, f"density_{a}", result.density.mean[a], result.density.error[a])
        _write(group, f"order_{a}", order.mean[a], order.error[a])
        for b in range(a + 1):
            _write(group, f"nn_{a}_{b}", pairs.mean[a, b], pairs.error[a, b])
