"""The energies of NCA and OCA, and in files. `tests/sampling` judges the sampled ones."""

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from tests.sampling.judging import job_of, run
from tests.support.ed import solve_exact

NAMES = ["one_body", "interaction", "hybridization"]


@pytest.mark.parametrize(("expansion", "order"), [("nca", 4), ("oca", 6)])
def test_a_resummation_misses_the_exact_energies_by_its_next_order(expansion, order):
    job, misses = job_of("kanamori"), []
    for strength in (0.2, 0.1):
        couplings = strength * np.array(job["bath"]["couplings"])
        weak = job | {"bath": job["bath"] | {"couplings": couplings}}
        found, exact = run(weak, expansion, 1).quantities, solve_exact(weak, [0.0]).energy
        misses.append([abs(found[f"energy/{name}"].mean - exact[name]) for name in NAMES])
    assert np.all(np.array(misses[1]) < 1.5 * np.array(misses[0]) / 2**order + 1e-7)
    assert misses[1][2] < 0.01 * abs(exact["hybridization"])


def test_energies_are_stored_merged_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = [run("no-symmetry", name, 3e5, seed) for seed, name in enumerate(["cthyb", "bold-nca"])]
    for number, one in enumerate(runs):
        one.save(f"{number}.h5")
    assert main(["analyze", "0.h5", "1.h5", "-o", "both.h5"]) == 0
    assert main(["export", "both.h5", "-o", "energy.txt", "--quantity", "energy"]) == 0
    assert main(["export", "both.h5", "-o", "triqs.h5"]) == 0
    both, exact = hpcbold.load("both.h5"), solve_exact(job_of("no-symmetry"), [0.0]).energy
    rows = np.loadtxt("energy.txt").reshape(3, 2)
    with h5py.File("both.h5") as file, h5py.File("triqs.h5") as archive:
        for name, row in zip(NAMES, rows, strict=True):
            found = both.quantities[f"energy/{name}"]
            assert abs(found.mean - exact[name]) < 4 * found.error < 0.03
            assert [file[f"energy/{name}/{x}"][()] for x in ("mean", "error")] == row.tolist()
            assert archive[f"energy/{name}"][()] == found.mean == row[0]
