"""What is found of a crystal before the loop: μ, occupations, the mesh, and the symmetries."""

import numpy as np
import pytest
from scipy.stats import ortho_group, unitary_group

import hpcbold
from hpcbold._job.reader import read_job
from tests.lattice.crystals import doubled, hermitian, random_crystal, square, surveyed, write_hr
from tests.support.reference import reference_path

T2G, D = {"orbitals": 3}, {"orbitals": 5}
FOUR = {"sites": np.arange(12).reshape(4, 3).tolist()}
#: The model, the table [dmft], the mesh, β, and the published μ and band edges.
PUBLISHED = {
    "srvo3/srvo3_hr.dat": (T2G, {"filling": 1}, 10, 40, 12.26083, 11.3636, 13.7956),
    "srvo3/svo_hr.dat.gz": (T2G, {"filling": 1}, 9, 40, 12.42052, 11.4494, 13.8259),
    "srvo3/srvo3_k20.hk.gz": (
        T2G,
        {"filling": 1, "lattice": "hk"},
        20,
        10,
        -0.02747,
        -0.9457,
        1.4603,
    ),
    "sr2ruo4/sro_hr.dat": (T2G, {"filling": 4}, 16, 25, 11.65432, 8.8642, 12.3966),
    "sr2ruo4/w2w_hr.dat": (T2G, {"filling": 4}, 16, 25, -0.00095, -2.8000, 0.7472),
    "la2cuo4/lco_hr.dat": ({}, {"filling": 1}, 7, 10, 12.79725, 10.8366, 14.6001),
    "nio/nio_hr.dat.gz": (D, {"filling": 14}, 10, 40, 15.50775, 7.4458, 16.8645),
    "lavo3/LaVO3-Pnma_hr.dat": (T2G, {"filling": 8} | FOUR, 6, 40, 15.45614, 14.3596, 16.5522),
    "pt_spinor/wannier90_hr.dat.gz": (
        {},
        {"filling": 10, "spinor": "blocked"},
        8,
        40,
        11.33873,
        1.0384,
        43.1377,
    ),
}
OCCUPATIONS = {
    "sr2ruo4/sro_hr.dat": [1.387, 1.387, 1.226],
    "sr2ruo4/w2w_hr.dat": [1.229, 1.386, 1.386],
}


def published_job(name, U=0.0):
    model, dmft, mesh, beta, *_ = PUBLISHED[name]
    path = reference_path("materials", name)
    return model | {"beta": beta, "U": U}, dmft | {
        "path": path,
        "k_mesh": mesh,
        "double_counting": "none",
    }


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_files_without_interaction(name):
    model, dmft = published_job(name)
    found, (*_, mu, lowest, highest) = surveyed(model, **dmft)[0], PUBLISHED[name]
    assert found.mu == pytest.approx(mu, abs=6e-6)
    np.testing.assert_allclose(found.free["band_edges"], [lowest, highest], atol=6e-5)
    of_orbitals = found.free["density"].reshape(-1, 2).sum(axis=1)
    if name in OCCUPATIONS:
        np.testing.assert_allclose(of_orbitals, OCCUPATIONS[name], atol=6e-4)
    if name.startswith("nio"):
        assert of_orbitals[:5].sum() == pytest.approx(8.726, abs=6e-4)
    if name.startswith("pt"):  # time reversal holds only if the spins are paired rightly
        np.testing.assert_allclose(found.free["density"][::2], of_orbitals / 2, atol=2e-3)


def test_wannier90s_own_band_of_la2cuo4():
    model, dmft = published_job("la2cuo4/lco_hr.dat")
    k = np.loadtxt(reference_path("materials/la2cuo4/lco_band.kpt"), skiprows=1)[:, :3]
    band = np.loadtxt(reference_path("materials/la2cuo4/lco_band.dat"))[:, 1]
    found = surveyed(model, **dmft)[0].cell.hamiltonian.at(k)
    np.testing.assert_allclose(found[0, :, 0, 0], band, atol=3e-5)


@pytest.mark.parametrize("mesh", [[3, 2, 3], [6, 6, 6]])
def test_the_four_sites_of_lavo3_are_of_one_kind(mesh):
    model, dmft = published_job("lavo3/LaVO3-Pnma_hr.dat", 5.0)
    found, text = surveyed(model, **dmft | {"k_mesh": mesh})
    assert found.cell.kinds.tolist() == [0] * 4 and "in a rotated frame" in text
    assert np.ptp(found.levels, axis=0).max() < 1e-4
    assert ("averaged away" in text) == (mesh == [6, 6, 6])


def t2g(noise=0.0, splitting=0.0):
    rng, hoppings = np.random.default_rng(0), {(0, 0, 0): np.diag([0, 0, splitting])}
    for axis in range(3):
        wobble = noise * rng.uniform(-1, 1, (3, 3))
        hoppings[tuple(np.eye(3, dtype=int)[axis])] = (
            np.diag(np.roll([-0.03, -0.3, -0.3], axis)) + wobble
        )
    return write_hr(hermitian(hoppings))


@pytest.mark.parametrize(
    ("crystal", "model", "dmft", "expected"),
    [
        ({"noise": 1e-5}, {}, {}, "both spins are alike; the orbitals [0, 1, 2] are alike\n"),
        ({"noise": 1e-2}, {}, {}, "both spins are alike; the orbitals [0, 1, 2] are mixed\n"),
        ({"noise": 1e-3}, {}, {"symmetry_tolerance": 0.02}, "the orbitals [0, 1, 2] are alike\n"),
        ({"splitting": 0.01}, {}, {}, "the orbitals [0, 1] are alike\n"),
        ({}, {"one_body": [0.1, 0, 0]}, {}, "the orbitals [1, 2] are alike\n"),
        ({}, {"h": 0.01}, {}, "the spins differ; the flavors [0, 2, 4], [1, 3, 5] are alike\n"),
        ({}, {}, {"order": "ferromagnetic"}, "the spins differ"),
        ({}, {"U": None, "U_matrix": np.kron(np.diag([2, 2, 3]), 1 - np.eye(2))}, {}, "[0, 1] are"),
        ({}, {"shell": ["yz", "xz", "xy"], "spin_orbit": 0.1}, {}, "the spins mix"),
    ],
)
def test_only_symmetries_that_all_terms_have_are_found(crystal, model, dmft, expected):
    model = {"beta": 10, "U": 3, "orbitals": 3} | model
    assert expected in surveyed(model, path=t2g(**crystal), filling=1, k_mesh=4, **dmft)[1] + "\n"


@pytest.mark.parametrize("group", [ortho_group, unitary_group])
def test_the_frame_of_an_equivalent_site_is_found(group):
    frame = group.rvs(3, random_state=2)
    path = write_hr(doubled(random_crystal(3, 3), frame))
    dmft = {"path": path, "filling": 4, "k_mesh": [3, 6, 1], "sites": [[0, 1, 2], [3, 4, 5]]}
    cell = surveyed({"beta": 5, "U": 2, "orbitals": 3}, **dmft)[0].cell
    assert cell.kinds.tolist() == [0, 0]
    assert abs(np.vdot(np.kron(frame, np.eye(2)), cell.frames[1])) == pytest.approx(6, abs=1e-6)


def test_equal_levels_do_not_make_sites_equivalent():
    hoppings = doubled(square())
    hoppings[0, 1, 0][1, 1] = hoppings[0, -1, 0][1, 1] = -0.5
    dmft = {"path": write_hr(hoppings), "filling": 2, "k_mesh": [4, 8, 1], "sites": [[0], [1]]}
    assert surveyed({"beta": 5, "U": 2}, **dmft)[0].cell.kinds.tolist() == [0, 1]
    with pytest.raises(hpcbold.InputError, match="one label, but in any basis"):
        surveyed({"beta": 5, "U": 2}, equivalent=["Cu", "Cu"], **dmft)


@pytest.mark.parametrize(("h", "kinds"), [(0.0, [0, 0]), (0.1, [0, 1])])
def test_the_sublattices_are_each_others_spin_flip_unless_there_is_a_field(h, kinds):
    model = {"beta": 5, "U": 4, "h": h}
    found, text = surveyed(model, lattice="square", order="antiferromagnetic", k_mesh=6)
    assert found.cell.kinds.tolist() == kinds and ("spins flipped" in text) == (not h)


def test_the_mesh_is_refined_as_far_as_the_temperature_asks():
    def local_green(size, beta, mu):
        cosines = np.cos(2 * np.pi * np.arange(size) / size)
        return np.mean(1 / (1j * np.pi / beta + mu + 2 * np.add.outer(cosines, cosines)))

    sizes = []
    for beta in (2, 20):
        found = surveyed({"beta": beta, "U": 2}, lattice="square", filling=0.8)[0]
        (size, other, flat), exact = found.cell.mesh, local_green(600, beta, found.mu)
        assert (other, flat) == (size, 1)
        assert abs(local_green(size, beta, found.mu) / exact - 1) < 1e-3
        sizes.append(size)
    assert 4 * sizes[0] <= sizes[1] < 200


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("fll", 4 * 1.1 - 0.6 * 0.3),
        ("amf", 4 * 1.6 - (4 + 2 * 0.6) * 0.8 / 3),
        ("held", 1.1 * (4 + 2 * (8 - 3)) / 5),
        (1.25, 1.25),
    ],
)
def test_double_counting(formula, exact):
    dmft = {"lattice": "square", "k_mesh": 4, "filling": 1.6, "double_counting": formula}
    model = {"beta": 5, "orbitals": 3, "U": 4, "J": 0.6}
    for source in ("impurity", "dft", 1.6) if isinstance(formula, str) else (None,):
        found = surveyed(model, double_counting_density=source, **dmft)[0]
        np.testing.assert_allclose(found.counting + [0.8, 0.8] @ found.counting_slopes, exact)
        assert found.counting_slopes.any() == (source == "impurity")


def test_double_counting_knows_slaters_integrals_and_a_polarized_file():
    up, down = (write_hr(random_crystal(5, seed), f"{seed}_hr.dat") for seed in (1, 2))
    model = {"beta": 5, "shell": "d", "slater": [8, 14 / 1.625, 14 * 0.625 / 1.625]}
    found = surveyed(model, path=[up, down], k_mesh=2, filling=8, double_counting="fll")[0]
    exact = 8 * 7.5 - np.array([4.5, 2.5])
    np.testing.assert_allclose(found.counting[0] + [5, 3] @ found.counting_slopes, exact)


def test_a_typed_order_implies_paramagnetic():
    dmft = hpcbold.Dmft(lattice="square", order="antiferromagnetic")
    job = hpcbold.Job(hpcbold.Model(5.0, 4.0), dmft=dmft, run=hpcbold.Run(steps=1))
    assert read_job(read_job(job)).dmft.paramagnetic is False
