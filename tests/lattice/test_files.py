"""Hamiltonians as programs write them and people save them, and the mistakes that people make."""

import gzip
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import hpcbold
from hpcbold._formats.hk import read_hk
from hpcbold._formats.wannier import read_wannier
from tests.driver.running import cli
from tests.lattice.crystals import at, job, random_crystal, square, surveyed, write_hk, write_hr
from tests.support.reference import reference_path

HOPPINGS, K = random_crystal(2, 1, True), np.random.default_rng(0).random((6, 3))
MODEL = {"beta": 5.0, "U": 2.0, "orbitals": 2}

SAVED = {
    "clean": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "commas": lambda text: re.sub(r"(?<=\d) +(?=[-\d])", ",", text).encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "blank lines and comments": lambda text: text.replace("\n", "  # 1 2\n\n").encode(),
    "titles": lambda text: f"SrVO3, run 7\nt2g only\n{text}".encode(),
    "Fortran": lambda text: text.replace("E", "D").encode(),
}


def bands_of(path):
    vectors, matrices, _ = read_wannier(Path(path), lambda text: None)
    return at(dict(zip(map(tuple, vectors), matrices, strict=True)), K)


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form):
    hr = Path(write_hr(HOPPINGS, degeneracies=[2, 1, 3, 1, 3, 1, 2]))
    hk = Path(write_hk(HOPPINGS, [3, 2, 1]))
    for path in (hr, hk):
        path.write_bytes(SAVED[form](path.read_text()))
    np.testing.assert_allclose(bands_of(hr), at(HOPPINGS, K), atol=1e-12)
    points, matrices = read_hk(hk)
    np.testing.assert_allclose(matrices, at(HOPPINGS, points), atol=1e-6)


def test_degeneracies_follow_the_order_of_the_file_and_need_no_title():
    hoppings = dict(sorted(HOPPINGS.items(), key=lambda item: item[0][::-1]))
    path = Path(write_hr(hoppings, degeneracies=[1, 2, 3, 4, 5, 6, 7]))
    path.write_text(path.read_text().partition("\n")[2])
    np.testing.assert_allclose(bands_of(path), at(HOPPINGS, K), atol=1e-12)


def write_wsvec():
    """Half of the hopping from orbital 2 to 1 goes two cells further, and so does its conjugate."""
    lines = ["## written on 25Dec2026 with use_ws_distance=.true."]
    for R, m, n in product(HOPPINGS, (1, 2), (1, 2)):
        shifts = ["0 0 0", f"{2 * (n - m)} 0 0"][: 1 + (m != n)]
        lines += [" ".join(map(str, (*R, m, n))), str(len(shifts)), *shifts]
    Path("model_wsvec.dat").write_text("\n".join(lines) + "\n")


def test_wsvec_spreads_each_element_and_must_be_whole():
    write_wsvec()
    factor, exact = (1 + np.exp(4j * np.pi * K[:, 0])) / 2, at(HOPPINGS, K)
    exact[:, 0, 1] *= factor
    exact[:, 1, 0] *= factor.conj()
    np.testing.assert_allclose(bands_of(write_hr(HOPPINGS)), exact, atol=1e-12)
    Path("model_wsvec.dat").write_text(Path("model_wsvec.dat").read_text()[:-40])
    with pytest.raises(hpcbold.InputError, match=r"model_wsvec\.dat is cut off"):
        bands_of("model_hr.dat")


@pytest.mark.parametrize("lattice", ["wannier90", "hk"])
def test_a_file_that_is_cut_anywhere_is_refused(lattice):
    path = Path(write_hr(HOPPINGS) if lattice == "wannier90" else write_hk(HOPPINGS, [3, 3, 1]))
    text = path.read_text().rstrip()
    for end in [*range(0, len(text) - 12, 11), len(text) - 4]:
        path.write_text(text[:end])
        with pytest.raises(hpcbold.InputError, match=re.escape(path.name)):
            surveyed(MODEL, lattice=lattice, path=path, filling=2.0)


def damaged(change, write=write_hr):
    path = Path(write(HOPPINGS))
    lines = path.read_text().splitlines()
    change(lines)
    path.write_text("\n".join(lines) + "\n")
    return path.name


def with_line(index, text):
    return lambda lines: lines.__setitem__(index, text)


def small_hk(hoppings):
    return write_hk(hoppings, [2, 2, 1])


MISTAKES = {
    "cut off: 2 orbitals and 7 lattice vectors need 28 rows": lambda: {"path": damaged(list.pop)},
    "not Hermitian: the element 2 1 at R": lambda: {
        "path": damaged(with_line(5, "-1 -1 0 2 1 9.0 0.0"))
    },
    "line 6: '************' is not a number": lambda: {
        "path": damaged(with_line(5, "-1 -1 0 2 1 ************ 0.0"))
    },
    "line 6: the value is NaN": lambda: {"path": damaged(with_line(5, "-1 -1 0 2 1 NaN 0.0"))},
    "line 6 has 6 numbers": lambda: {"path": damaged(with_line(5, "-1 -1 0 2 1 0.5"))},
    "repeats some and lacks others": lambda: {"path": damaged(with_line(5, "-1 -1 0 1 1 0.5 0"))},
    "orbitals from 1 to 2": lambda: {"path": damaged(with_line(5, "-1 -1 0 0 1 0.5 0"))},
    "7 degeneracies": lambda: {"path": damaged(lambda lines: lines.pop(3))},
    "line 3: H(k) is not Hermitian": lambda: {
        "lattice": "hk",
        "path": damaged(with_line(2, "1 0 9 0"), small_hk),
    },
    'set dmft.lattice = "hk"': lambda: {"path": small_hk(HOPPINGS)},
    'set dmft.lattice = "wannier90"': lambda: {"lattice": "hk"},
    "brings its own, here 4": lambda: {"lattice": "hk", "path": small_hk(HOPPINGS), "k_mesh": 9},
    "absent_hr.dat does not exist": lambda: {"path": "absent_hr.dat"},
    "dmft.sites[0] has the orbital 2, but": lambda: {"sites": [[1, 2]]},
    "dmft.sites[0] has 1 orbitals": lambda: {"sites": [[0], [1]]},
    "the orbital 1 twice": lambda: {"sites": [[1, 1]]},
    "it must lie below 4": lambda: {"filling": 4},
    "dmft.filling is missing": lambda: {"filling": None},
    "dmft.double_counting is missing": lambda: {"path": write_hr(random_crystal(3, 1), "3_hr.dat")},
    "model.orbitals is 2, but": lambda: {"path": write_hr(square(), "1_hr.dat")},
    "an odd number": lambda: {"path": write_hr(square(), "1_hr.dat"), "spinor": "blocked"},
    "the same ones for both spins": lambda: {"path": ["model_hr.dat", write_hr(square(), "1.dat")]},
    "GB of memory": lambda: {"k_mesh": [2000, 2000, 2000]},
    "needs 3": lambda: {"k_mesh": [4, 4]},
    'did you mean "fll"': lambda: {"double_counting": "FFL"},
    "needs a formula": lambda: {"double_counting_density": "dft"},
    "dmft.t does not apply": lambda: {"t": 2.0},
    "dmft.path does not apply": lambda: {"lattice": "bethe"},
    "contradicts dmft.paramagnetic": lambda: {"order": "ferromagnetic", "paramagnetic": True},
    "dmft.moments needs dmft.order": lambda: {"moments": [1, -1]},
    "has 2 labels": lambda: {"equivalent": ["a", "b"]},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    dmft = {"path": write_hr(HOPPINGS), "filling": 2.0} | MISTAKES[message]()
    with pytest.raises(hpcbold.InputError, match=re.escape(message)):
        hpcbold.solve(job(MODEL, **dmft))


def test_the_command_refuses_without_a_traceback_and_keeps_the_hamiltonian():
    text = "[model]\nbeta = 5\nU = 2\n[dmft]\nlattice = 'wannier90'\nfilling = 1\n"
    Path("job.toml").write_text(f"{text}path = '{damaged(list.pop)}'\n[run]\ntime = 1\n")
    for words, cause in ([], "is cut off"), (["--set", "output.path=model_hr.dat"], "dmft.path"):
        done = cli("run", "job.toml", *words)
        assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr


def test_the_other_hk_format_is_named():
    with pytest.raises(hpcbold.InputError, match="TRIQS/dft_tools"):
        read_hk(reference_path("materials", "srvo3", "dft_tools_format.hk"))
