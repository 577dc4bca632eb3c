"""The time of a search for μ, beside that of the plain sum that other codes repeat in theirs."""

import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.bench.harness import Harness
from analysis.bench.report import Table, ratio
from hpcbold._lattice.filling import search_mu
from hpcbold._lattice.frequencies import Frequencies
from hpcbold._lattice.hamiltonian import Hamiltonian, hypercubic
from hpcbold._lattice.zone import Zone

#: The bands, the points in each direction, and the reach of the spectrum, as in SrVO₃ and NiO.
_CASES = ((3, 20, 10.0), (8, 12, 26.0))
#: The plain sum inverts at so many frequencies, of which a few are timed.
_BETA, _PLAIN, _TIMED = 40.0, 1024, 16


def lattice(harness: Harness) -> Iterator[Table]:
    """The seconds of a search for μ on one core, from a poor guess."""
    rows, rng = [], np.random.default_rng(0)
    for bands, size, reach in _CASES:
        vectors, mesh = hypercubic(3, bands, 1.0, 0.0).vectors, np.full(3, size)
        hoppings = rng.normal(0, 0.04, (len(vectors), bands, bands))
        hamiltonian = Hamiltonian(vectors, (hoppings + hoppings[::-1].swapaxes(1, 2))[None])
        frequencies = Frequencies(_BETA, reach)
        z = 1j * frequencies.omega[:, None, None]
        with threadpool_limits(1):
            start = time.process_time()
            inverse = (z - 1 / (z - 2)) * np.eye(2 * bands)
            search_mu(Zone(hamiltonian, mesh), frequencies, inverse, bands / 2, 0.5)
            ours, start = time.process_time() - start, time.process_time()
            matrices = hamiltonian.at(rng.random((size**3, 3)))
            for one in z[:_TIMED]:
                np.linalg.inv(one * np.eye(bands) - matrices)
            plain = (time.process_time() - start) * _PLAIN / _TIMED
        times = {"search, s": f"{ours:.2f}", "one plain sum, s": f"{plain:.1f}"}
        rows.append(
            {"bands": str(bands), "mesh": f"{size}³"} | times | {"ratio": ratio(plain / ours)}
        )
    yield Table("The search for μ", rows)
