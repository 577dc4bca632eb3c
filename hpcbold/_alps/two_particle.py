"""`MEASURE_nnt`, `MEASURE_nnw` and `MEASURE_g2w`, in the layouts of the ALPS segment codes.

Each is written for the flavors i ≥ j, with nothing subtracted. g2w_i_j is our G2_iijj.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcbold._alps.parameters import Parameters
from hpcbold._errors import InputError
from hpcbold._job import values
from hpcbold._observables.estimator import Estimator
from hpcbold._statistics.estimates import Estimate
from hpcbold._storage.atomic import replacing
from hpcbold._types import Array
from hpcbold.analysis._result import Result
from hpcbold.analysis._two_particle import g2_components

_COUNT = values.integer(1, 10_000)


@dataclass(frozen=True)
class TwoParticle:
    """The sizes that the parameters ask for, and 0 for what they do not."""

    intervals: int  # of nnt
    frequencies: int  # of nnw
    g2_sizes: tuple[int, int]  # the ω ≥ 0 and the ν > 0 of g2w

    @classmethod
    def of(cls, parameters: Parameters) -> "TwoParticle":
        def size(switch: str, name: str) -> int:
            return int(parameters.need(name, _COUNT)) if parameters.flag(switch) else 0

        fermionic = size("MEASURE_g2w", "N_w2")
        if parameters.is_classic:  # which counts the negative frequencies too
            if fermionic % 2:
                raise InputError(f"{parameters.path}: N_w2 is {fermionic}, but must be even")
            fermionic //= 2
        g2_sizes = size("MEASURE_g2w", "N_W"), fermionic
        return cls(size("MEASURE_nnt", "N_nn"), size("MEASURE_nnw", "N_W"), g2_sizes)

    def table(self, flavors: int) -> dict[str, Any] | None:
        """Return the job's [measure]."""
        table: dict[str, Any] = {"chi": True} if self.intervals or self.frequencies else {}
        if all(self.g2_sizes):
            table["G2"] = dict(zip(("n_bosonic", "n_fermionic"), self.g2_sizes, strict=True))
            table["G2"]["components"] = [[i, i, j, j] for i, j in _pairs(flavors)]
        return table or None

    def densities(self, result: Result) -> dict[str, tuple[Array, Estimate]]:
        """Return the grid and the values of nnt and nnw. The bins give them on any grid."""
        if not (self.intervals or self.frequencies) or "chi_tau" not in result.quantities:
            return {}
        tau, (samples,) = np.linspace(0, result.beta, max(self.intervals, 1) + 1), result.samples
        found = samples.estimate(Estimator(samples.estimator), tau, max(self.frequencies, 1))
        chi, n = found.quantities["chi_iw"], found.quantities["density"]
        static = result.beta * (np.arange(len(chi.mean)) == 0)[:, None, None]
        changes = n.deviations[:, None, :, None] * n.mean
        whole = Estimate(
            chi.mean + static * np.outer(n.mean, n.mean),
            chi.deviations + static * (changes + changes.swapaxes(2, 3)),
            chi.systematic + static * np.add.outer(n.systematic, n.systematic),
        )
        omega = 2 * np.pi / result.beta * np.arange(self.frequencies)
        functions = {"nnt": (tau, found.quantities["chi_tau"])} if self.intervals else {}
        return functions | ({"nnw_re": (omega, whole)} if self.frequencies else {})


def observables(
    result: Result, densities: dict[str, tuple[Array, Estimate]]
) -> Iterator[tuple[str, Array, Array]]:
    """Yield the name, the values and the errors of each. g2w runs over ω, ν, and fastest ν′."""
    for name, (_, found) in densities.items():
        for i, j in _pairs(len(result.density.mean)):
            yield f"{name}_{i}_{j}", found.mean[:, i, j].real, found.error[:, i, j]
    for i, j, mean, error in _g2(result):
        yield f"g2w_re_{i}_{j}", mean.real.ravel(), error.ravel()
        yield f"g2w_im_{i}_{j}", mean.imag.ravel(), error.ravel()


def write_text(result: Result, densities: dict[str, tuple[Array, Estimate]]) -> None:
    pairs = _pairs(len(result.density.mean))
    for name, (grid, found) in densities.items():
        names = ["tau" if name == "nnt" else "w", *(f"{name[:3]}_{i}{j}" for i, j in pairs)]
        rows = np.column_stack([grid, *(found.mean[:, i, j].real for i, j in pairs)])
        with replacing(Path(f"{name[:3]}.dat")) as stream:
            np.savetxt(stream, rows, "%.12g", header=" ".join(names), comments="#")
    if components := list(_g2(result)):
        with replacing(Path("g2w.dat")) as stream:
            for i, j, mean, _ in components:
                for (n, other, m), x in np.ndenumerate(np.moveaxis(mean, 0, -1)):
                    odd = (2 * k + 1 - mean.shape[1] for k in (n, other))
                    place = "w: {} wp: {} W: {}  i: {} j: {}".format(*odd, m, i, j)
                    stream.write(f"{place}  {x.real:.12g} {x.imag:.12g}\n".encode())


def _pairs(flavors: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(flavors) for j in range(i + 1)]


def _g2(result: Result) -> Iterator[tuple[int, int, Array, Array]]:
    for number, (a, b, c, d) in enumerate(g2_components(result)):
        if (a, c) == (b, d):
            yield a, c, result.quantities["G2"].mean[number], result.quantities["G2"].error[number]
