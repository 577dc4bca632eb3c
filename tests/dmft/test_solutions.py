"""What the loop converges to."""

import numpy as np
import pytest

import hpcbold
from tests.dmft.loops import bath_of, middle, semicircle, solve

#: U, β, n, μ, d and G(β/2), from a loop with exact diagonalization of 5 or 6 bath levels.
TABLE = [
    (1, 10, 1, 0.5, 0.2066, -0.09801),
    (4, 10, 1, 2, 0.06572, -0.06508),
    (5, 10, 1, 2.5, 0.0241, -4.53e-3),
    (6, 10, 1, 3, 0.01543, -2.672e-4),
    (6, 10, 0.95, 1.6024, 0.01617, -0.04693),
    (6, 7, 1, 3, 0.01545, -1.643e-3),
]


def check_row(row, expansion, steps):
    U, beta, filling, mu, double, half = row
    result = solve(U, beta, expansion, steps, dmft={"filling": filling})
    found, pairs = middle(result), result.density_density
    print(
        f"\nU = {U}, β = {beta}: {len(result.dmft['mu'])} iterations, n = "
        f"{result.density.mean.sum():.5f}, μ = {result.dmft['mu_mean']:.4f}, d = "
        f"{pairs.mean[0, 1]:.5f} ± {pairs.error[0, 1]:.5f}, "
        f"G(β/2) = {found[0]:.4g} ± {found[1]:.1g}"
    )
    assert result.dmft["converged"] and "not_converged" not in result.warnings
    assert result.density.mean.sum() == pytest.approx(filling, rel=2e-3)
    assert result.dmft["mu_mean"] == pytest.approx(mu, abs=0.03)
    assert pairs.mean[0, 1] == pytest.approx(double, rel=0.03)
    assert found[0] == pytest.approx(half, rel=0.06)
    assert 0 < found[1] < 0.04 * abs(half)


@pytest.mark.slow
@pytest.mark.parametrize("row", TABLE)
def test_table(row):
    check_row(row, "auto", 4_000_000)


def test_doped_row_of_the_table():
    check_row(TABLE[4], "cthyb", 1_000_000)


@pytest.mark.filterwarnings("ignore:The worm has not reached")
def test_free_electrons_give_the_semicircle():
    result = solve(0, 8, "cthyb", 600_000, model={"mu": 0.3}, dmft={"t": 0.7})
    assert result.dmft["converged"]
    exact = semicircle(result.tau, 8, -0.3, 0.7)
    np.testing.assert_allclose(result.G_tau.mean[:, 0, 0], exact, rtol=1e-4)
    assert np.all(np.abs(result.G_tau.mean[:, 0, 0] - exact) < 4.5 * result.G_tau.error[:, 0, 0])


def assert_self_consistent(result, t=1.0):
    green = result.G_tau.mean
    roots = np.sqrt(np.abs(np.einsum("taa->ta", green)))
    assert result.dmft["converged"] and not result.G_tau.error.any()
    assert np.all(np.abs(bath_of(result) / t**2 - green) < 1e-5 * roots[..., None] * roots[:, None])


def test_cold_insulator_keeps_its_relative_accuracy_and_symmetries():
    result = solve(16, 20, "nca")
    assert_self_consistent(result)
    assert -1e-25 < middle(result)[0] < 0
    energies, residues = result.problem["bath_energies"], result.problem["bath_residues"]
    np.testing.assert_array_equal(energies, -energies[::-1])
    np.testing.assert_array_equal(residues, residues[::-1])
    np.testing.assert_array_equal(residues[:, 0, 0], residues[:, 1, 1])


def test_solution_does_not_depend_on_the_start_or_the_mixing():
    polarized = {"kind": "poles", "energies": [-1, 0.5], "couplings": [[0.9, 0.2], [0.1, 0.8]]}
    first = solve(6, 4, "nca")
    second = solve(6, 4, "nca", bath=polarized, dmft={"mixing": 0.9})
    np.testing.assert_array_equal(*np.einsum("paa->ap", second.problem["bath_residues"]))
    np.testing.assert_allclose(first.G_tau.mean, second.G_tau.mean, rtol=2e-5)


@pytest.mark.parametrize("couplings", [[[0.0, 0.0]], [[0.0, 1.0]]])
def test_a_flavor_may_start_uncoupled(couplings):
    bath = {"kind": "poles", "energies": [0.0], "couplings": couplings}
    assert_self_consistent(solve(3, 3, "nca", bath=bath, dmft={"paramagnetic": False}))


def test_spins_may_differ_on_request_and_in_a_field():
    polarized = {"kind": "poles", "energies": [-1, 0.5], "couplings": [[0.9, 0.2], [0.1, 0.8]]}
    with pytest.warns(hpcbold.ResultWarning, match="not converged"):
        free = solve(6, 4, "nca", bath=polarized, dmft={"paramagnetic": False, "iterations": 2})
    assert abs(np.diff(free.density.mean)[0]) > 0.01
    in_field = solve(3, 4, "nca", model={"h": 0.2})
    assert_self_consistent(in_field)
    assert in_field.density.mean[0] > in_field.density.mean[1] + 0.1


@pytest.mark.parametrize(("U", "filling"), [(6, 0.99), (6, 1.3), (2, 0.05), (-4, 0.6)])
def test_filling_is_met(U, filling):
    result = solve(U, 6, "nca", dmft={"filling": filling})
    assert_self_consistent(result)
    assert result.density.mean.sum() == pytest.approx(filling, abs=1e-5)


def test_half_filling_finds_the_middle_of_the_gap():
    assert set(solve(8, 6, "nca", model={"mu": 3}, dmft={"filling": 1}).dmft["mu"]) == {4}


def test_rotated_orbitals_give_the_rotated_solution():
    """With J = 0 the interaction is the same in every basis, so Δ_ab must follow h_ab."""
    turn = np.array([[0.8, 0.6j], [0.6j, 0.8]])
    levels = np.diag([-0.3, 0.3])
    plain, turned = (
        solve(3, 2, "nca", model={"orbitals": 2, "one_body": h}, dmft={"filling": 1.5, "t": 0.8})
        for h in (levels, turn @ levels @ turn.conj().T)
    )
    assert_self_consistent(turned, 0.8)
    both = np.kron(turn, np.eye(2))
    assert np.abs(turned.G_tau.mean[:, 0, 2]).max() > 0.02
    np.testing.assert_allclose(
        turned.G_tau.mean, both @ plain.G_tau.mean @ both.conj().T, atol=1e-5
    )


@pytest.mark.slow
def test_mott_insulator_at_beta_200_from_three_seeds():
    with np.errstate(over="raise"):
        results = [solve(6, 200, "bold-nca", 3_000_000, seed) for seed in (1, 2, 3)]
    for result in results:
        print(f"\n{len(result.dmft['mu'])} iterations, G(β/2) = {middle(result)}")
        assert not result.warnings
        assert -1e-38 < middle(result)[0] < -1e-45 and result.relative_error < 0.7
        assert result.density_density.mean[0, 1] == pytest.approx(0.0154, rel=0.05)
    for one, other in zip(results, results[1:] + results[:1], strict=True):
        means, errors = (
            [getattr(each.G_tau, name)[:, 0, 0] for each in (one, other)]
            for name in ("mean", "error")
        )
        assert np.all(np.abs(means[0] - means[1]) < 4.5 * np.hypot(*errors))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
def test_the_edge_of_a_cold_gap_settles_within_15_short_iterations():
    result = solve(8, 200, "bold-nca", 300_000, dmft={"iterations": 15})
    logs = np.log(-result.dmft["g_half"])
    print(f"\nlog |G(β/2)| = {logs.round(1)}, warnings {list(result.warnings)}")
    assert result.dmft["converged"]
    # NCA's gap is too wide by more than the noise that is left, and the loop has come all the way.
    assert logs[-6:].mean() - logs[0] > 15 > np.ptp(logs[-6:])
    # The atom with two virtual hops gives d = t² / 2U², and the next order adds a few per cent.
    assert result.density_density.mean[0, 1] == pytest.approx(1 / 128, rel=0.15)
