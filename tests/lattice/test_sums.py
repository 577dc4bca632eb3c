"""The sums over k and over frequencies, against plain ones."""

import numpy as np
import pytest
from scipy.special import expit

from hpcbold._lattice.filling import search_mu
from hpcbold._lattice.frequencies import Frequencies
from hpcbold._lattice.hamiltonian import Hamiltonian, hypercubic
from hpcbold._lattice.zone import Zone, inverted
from hpcbold._numerics.share import Share
from tests.lattice.crystals import at, free_solution, mesh_points, random_crystal

MESH = np.array([4, 3, 2])


def hamiltonian(*sets, is_spinor=False):
    matrices = np.array([[*one.values()] for one in sets])
    matrices = matrices if matrices.imag.any() else matrices.real
    return Hamiltonian(np.array([*sets[0]]), matrices, is_spinor)


@pytest.mark.parametrize(("beta", "reach"), [(0.5, 5), (40, 10), (1000, 30)])
def test_a_few_frequencies_give_the_occupation_of_any_level_within_the_reach(beta, reach):
    frequencies, levels = Frequencies(beta, reach), np.linspace(-reach, reach, 1001)
    green = 1 / (1j * frequencies.omega - levels[:, None])
    found = frequencies.occupations(green[..., None, None])[:, 0]
    np.testing.assert_allclose(found, expit(-beta * levels), atol=1e-8)
    assert len(frequencies.omega) < 60


@pytest.mark.parametrize("local", ["alike", "by spin", "not symmetric", "mixing"])
@pytest.mark.parametrize("kind", ["real", "complex", "two files", "spinor"])
def test_sums_shared_by_three_processes_equal_the_plain_ones(kind, local):
    rng, k = np.random.default_rng(1), mesh_points(MESH)
    up = random_crystal(6 if kind == "spinor" else 3, 2, kind in ("complex", "spinor"))
    sets = [up, random_crystal(3, 3)] if kind == "two files" else [up]
    whole = at(up, k)
    if kind != "spinor":
        whole = np.kron(whole, np.diag([1, 0])) + np.kron(at(sets[-1], k), np.diag([0, 1]))
    sigma = rng.normal(size=(3, 2, 6, 6)) + 1j * rng.normal(size=(3, 2, 6, 6))
    if local in ("alike", "by spin"):
        sigma += sigma.swapaxes(2, 3)
    if local == "alike":
        sigma = np.kron(sigma[..., ::2, ::2], np.eye(2))
    if local != "mixing":
        sigma *= np.kron(np.ones((3, 3)), np.eye(2))
    inverse, changes, chosen = 2j * np.eye(6) - 0.1 * sigma[0], sigma[1:], np.array([0, 1, 4, 5])
    on_site = np.outer(*[np.isin(range(6), chosen)] * 2)
    green = np.linalg.inv(inverse[:, None] - whole)

    own = hamiltonian(*sets, is_spinor=kind == "spinor")
    zones = [Zone(own, MESH, Share(rank, 3)) for rank in range(3)]
    first, second = np.sum([zone.green(inverse) for zone in zones], axis=0)
    np.testing.assert_allclose(first, green.mean(axis=1), atol=1e-13)
    np.testing.assert_allclose(second, (green @ green).mean(axis=1), atol=1e-13)
    response = sum(zone.response(inverse, changes * on_site, chosen) for zone in zones)
    plain = (green @ (changes * on_site)[:, :, None] @ green).mean(axis=2) * on_site
    np.testing.assert_allclose(response, plain, atol=1e-13)
    np.testing.assert_allclose(sum(zone.mean() for zone in zones), whole.mean(axis=0), atol=1e-13)


def test_a_process_may_have_no_point():
    zone = Zone(hypercubic(2, 1, 1.0, 0.0), np.array([2, 1, 1]), Share(4, 5))
    assert not np.any(zone.green(1j * np.eye(2)[None]))


@pytest.mark.parametrize("size", [1, 5, 14])
def test_inversion_close_to_the_real_axis(size):
    h = at(random_crystal(size, 4, True), mesh_points(MESH))
    matrices = (h[0, 0, 0].real + 1e-4j) * np.eye(size) - h  # the first pivot nearly vanishes
    found = np.moveaxis(inverted(np.moveaxis(matrices, 0, -1).copy()), -1, 0)
    np.testing.assert_allclose(found, np.linalg.inv(matrices), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("filling", "guess"), [(0.05, 2.0), (3.1, -2.0), (5.9, 0.0)])
def test_the_search_for_mu_from_afar(filling, guess):
    hoppings, frequencies = random_crystal(3, 5), Frequencies(30.0, 8.0)
    inverse = 1j * frequencies.omega[:, None, None] * np.eye(6)
    found = search_mu(Zone(hamiltonian(hoppings), MESH), frequencies, inverse, filling, guess)
    assert found.mu == pytest.approx(
        free_solution(hoppings, MESH, 30, filling / 2, [0])[0], abs=1e-6
    )


def test_the_built_in_bands():
    k = np.random.default_rng(0).random((5, 3))
    x, y, z = np.cos(2 * np.pi * k.T)
    exact = {2: -2 * (x + y) + 1.2 * x * y, 3: -2 * (x + y + z) + 1.2 * (x * y + x * z + y * z)}
    for dimensions, band in exact.items():
        found = hypercubic(dimensions, 2, 1.0, -0.3).at(k)[0]
        np.testing.assert_allclose(found, np.multiply.outer(band, np.eye(2)), atol=1e-13)


@pytest.mark.parametrize(("unit", "offset"), [(1.0, 0.0), (2 * np.pi, 0.0), (1.0, -0.4)])
def test_a_listed_mesh_is_interpolated_to_the_hoppings_behind_it(unit, offset):
    hoppings, k = random_crystal(2, 6, True), mesh_points([5, 4, 1]) + offset
    listed = Hamiltonian((unit * k).round(6), at(hoppings, k)[None], is_listed=True)
    between = np.random.default_rng(0).random((4, 3))
    np.testing.assert_allclose(
        listed.interpolated().at(between)[0], at(hoppings, between), atol=1e-5
    )
    assert Hamiltonian(between, at(hoppings, between)[None], is_listed=True).interpolated() is None
