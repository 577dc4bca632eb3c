"""The loop on crystals, against closed forms, plain sums, and the Bethe lattice's route in τ."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.stats import ortho_group

import hpcbold
from tests.lattice.crystals import (
    at,
    doubled,
    free_solution,
    job,
    mesh_points,
    random_crystal,
    solve,
    square,
    write_hr,
)


def semicircle(sublattices=1, count=400):
    """Write levels with the Bethe lattice's density of states, at equal steps of its integral."""
    angles = np.linspace(0, np.pi, 100_001)
    shares = (angles - np.sin(2 * angles) / 2) / np.pi
    levels = -2 * np.cos(np.interp((np.arange(count) + 0.5) / count, shares, angles))
    levels /= levels.std()
    rows = [f"0 0 0\n{x} 0" if sublattices == 1 else f"0 0 0\n0 0 {x} 0\n{x} 0 0 0" for x in levels]
    Path("bethe.hk").write_text("\n".join([f"{count} {sublattices} {sublattices}", *rows, ""]))
    return {"lattice": "hk", "path": "bethe.hk", "sites": [[i] for i in range(sublattices)]}


def assert_close(one, other, prefixes=("", ""), atol=3e-5):
    for name in (
        "G_tau",
        "G_iw",
        "density",
        "density_density",
        "density_matrix",
        "energy/interaction",
    ):
        first, second = (
            r.quantities[p + name].mean for r, p in zip((one, other), prefixes, strict=True)
        )
        np.testing.assert_allclose(first, second, atol=atol, err_msg=name)


@pytest.mark.filterwarnings("ignore:.*has not converged")
def test_without_interaction_a_site_among_ligands_has_the_g_of_the_bands():
    hoppings, mesh = random_crystal(3, 1, True), [4, 4, 1]
    dmft = {"path": write_hr(hoppings), "k_mesh": mesh, "filling": 2.6, "sites": [[2, 0]]}
    dmft |= {"double_counting": 0, "iterations": 1}
    result = solve({"beta": 3, "U": 0, "orbitals": 2}, "cthyb", 1_000_000, **dmft)
    mu, green = free_solution(hoppings, mesh, 3, 1.3, result.tau)
    exact = np.kron(green[:, [2, 0]][:, :, [2, 0]], np.eye(2))
    assert result.G_tau.error.max() < 0.02
    assert np.all(np.abs(result.G_tau.mean - exact) <= 4.5 * result.G_tau.error + 1e-12)
    assert result.dmft["mu_mean"] == pytest.approx(mu, abs=1e-7)
    assert result.dmft["change"][0] < 1e-6


def test_a_sampled_solution_is_self_consistent_by_plain_sums():
    hoppings, mesh, beta = random_crystal(2, 2), [5, 4, 1], 4.0
    dmft = {"path": write_hr(hoppings), "k_mesh": mesh, "filling": 2.4, "double_counting": "fll"}
    tables = job({"beta": beta, "U": 2.5}, "cthyb", 200_000, **dmft)
    result = hpcbold.solve(tables | {"output": {"n_iw": 2000, "path": "result.h5"}})
    assert result.dmft["converged"] and not result.warnings
    electrons = result.density.mean.sum()
    sigma = result.Sigma_iw.mean[:, 0, 0] - 2.5 * (electrons - 0.5)
    z = 1j * result.omega_n + result.dmft["mu_mean"]
    local = z[:, None, None] * np.eye(2) - np.multiply.outer(sigma, np.diag([1, 0]))
    green = np.linalg.inv(local[:, None] - at(hoppings, mesh_points(mesh))).mean(axis=1)
    error = result.G_iw.error[:20, 0, 0]
    assert np.all(np.abs(green[:20, 0, 0] - result.G_iw.mean[:20, 0, 0]) < 4 * error)
    assert error[0] < 3e-3
    densities = 1 + 4 / beta * np.einsum("waa->a", green).real
    np.testing.assert_allclose([densities[0], densities.sum()], [electrons, 2.4], atol=4e-3)
    with h5py.File("result.h5") as file:
        count = len(file["dmft/mu"])
        assert file["dmft/Z"].shape == (count, 1, 2) and file["dmft/sign"].shape == (count, 1)
        np.testing.assert_allclose(
            file["dmft/double_counting"][:], 2.5 * (file["dmft/impurity_density"][:] - 0.5)
        )
        assert file["dmft/effort"][0] == 1 / 16 and np.all(file["dmft/effort"][-6:] == 1)
        assert file["dmft/probe"][:].any() and not file["dmft/probe"][-6:].any()
        np.testing.assert_array_equal(file["sites/0/G_tau/mean"], file["G_tau/mean"])


@pytest.mark.parametrize(
    ("model", "dmft"),
    [
        ({"beta": 3, "U": 3, "mu": 0.7, "h": 0.1}, {}),
        ({"beta": 3, "U": 5}, {"filling": 0.8}),
        ({"beta": 8, "U": 5, "mu": 2.5}, {"order": "antiferromagnetic"}),
    ],
)
def test_a_semicircle_of_levels_gives_the_bethe_lattices_solution(model, dmft):
    bethe, is_ordered = solve(model, **dmft), "order" in dmft
    result = solve(model, **dmft, **semicircle(1 + is_ordered))
    assert result.dmft["converged"] and not result.warnings
    for site in range(1 + is_ordered):
        assert_close(result, bethe, [f"sites/{site}/"] * 2, atol=2e-4)
    assert result.dmft["mu_mean"] == pytest.approx(bethe.dmft["mu_mean"], abs=1e-3)
    if is_ordered:
        assert np.all(bethe.dmft["moment"][-1] * [1, -1] > 0.5)


def test_deep_in_a_gap_the_error_covers_what_the_route_through_frequencies_loses():
    model = {"beta": 25, "U": 7, "mu": 3.5}
    exact, found = (solve(model, **dmft).G_tau for dmft in ({}, semicircle()))
    miss = np.abs(found.mean - exact.mean) - 0.02 * np.abs(exact.mean)  # of the 400 levels
    assert np.all(miss <= 3 * found.error)
    assert abs(exact.mean[10, 0, 0]) < found.error[10, 0, 0] < 1e-6
    assert found.error[1, 0, 0] < 1e-4 * abs(found.mean[1, 0, 0])


def test_a_doubled_cell_gives_the_same_whether_its_rotated_site_is_solved_or_not():
    hoppings, frame = random_crystal(2, 3), ortho_group.rvs(2, random_state=1)
    model = {"beta": 1.0, "U": 2, "J": 0.3, "orbitals": 2}
    plain = solve(model, path=write_hr(hoppings), k_mesh=[6, 4, 1], filling=1.5)
    dmft = {"path": write_hr(doubled(hoppings, frame)), "k_mesh": [3, 4, 1], "filling": 3.0}
    one, both = (solve(model, sites=[[0, 1], [2, 3]], equivalent=x, **dmft) for x in (None, [0, 1]))
    assert one.dmft["cell"]["kinds"].tolist() == [0, 0]
    assert_close(one, plain)
    assert_close(one, both, ["sites/1/"] * 2)
    np.testing.assert_allclose(one.dmft["Z"][-1], both.dmft["Z"][-1], atol=1e-4)
    assert np.abs(one.density.mean - one.quantities["sites/1/density"].mean).max() > 0.01


def test_spins_in_one_file_in_two_or_as_a_field_are_the_same():
    hoppings, model = square(0.5, -0.1), {"beta": 3, "U": 2}
    dmft = {"k_mesh": [6, 6, 1], "filling": 0.9}
    field = solve(model | {"h": 0.2}, lattice="square", t=0.5, t_prime=-0.1, **dmft)
    up, down = (hoppings | {(0, 0, 0): np.array([[x]])} for x in (-0.2, 0.2))
    assert_close(solve(model, path=[write_hr(up, "u.dat"), write_hr(down, "d.dat")], **dmft), field)
    # Beside a ligand that nothing hops to, so that the order of the rows matters.
    blocked = {
        R: np.diag([up[R][0, 0], 9 * (R == (0, 0, 0)), down[R][0, 0], 9 * (R == (0, 0, 0))])
        for R in up
    }
    dmft |= {"path": write_hr(blocked), "spinor": "blocked", "double_counting": "none"}
    assert_close(solve(model, **dmft), field)


def test_the_antiferromagnet_is_the_same_in_a_cell_that_the_user_has_doubled():
    model, order = {"beta": 6, "U": 6}, {"order": "antiferromagnetic", "filling": 1.0}
    built_in = solve(model, lattice="square", k_mesh=8, **order)
    # The cell of (1, 1) and (1, −1), whose second site lies at (1, 0).
    neighbours = [(0, 0, 0), (-1, 0, 0), (0, -1, 0), (-1, -1, 0)]
    cells = sorted({*neighbours, *((-x, -y, 0) for x, y, _ in neighbours)})
    hoppings = {R: -np.array([[0, R in neighbours], [min(R) >= 0, 0]], float) for R in cells}
    own = solve(
        model,
        path=write_hr(hoppings),
        k_mesh=[8, 8, 1],
        sites=[[0], [1]],
        **order | {"filling": 2.0},
    )
    assert built_in.dmft["moment"][-1, 0] == pytest.approx(-built_in.dmft["moment"][-1, 1])
    assert built_in.dmft["moment"][-1, 0] > 0.7
    assert_close(built_in, own, ["sites/1/"] * 2, atol=3e-4)


@pytest.mark.parametrize("lattice", ["bethe", "square"])
def test_a_seeded_moment_dies_where_it_should(lattice):
    result = solve({"beta": 1, "U": 3}, lattice=lattice, order="ferromagnetic")
    moments = result.dmft["moment"][:, 0]
    assert result.dmft["converged"] and abs(moments[0]) > 1e-3 and abs(moments[-1]) < 1e-5


def test_a_loop_that_ends_early_says_that_the_occupations_differ():
    with pytest.warns(hpcbold.ResultWarning):
        result = solve({"beta": 4, "U": 8}, lattice="square", k_mesh=8, filling=0.6, iterations=1)
    assert {"not_converged", "occupations_differ"} <= result.warnings.keys()
