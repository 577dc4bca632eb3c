"""After every kind of move, what a chain holds and measures is what the definition gives."""

import numpy as np
import pytest

from hpcbold._numerics.graded import edges
from tests.kernels.brute import Bench, all_pairings, labelled_pairing, permutation_sign
from tests.sampling.models import MODELS

LARGEST_ENUMERATION = 10  # operators on lines


def check_lines(bench, seen, one_diagram):
    """Recompute order, sign and weight of a list of operators."""
    state, beta = bench.walker.state(), bench.problem.beta
    times, worm = state["time"], np.flatnonzero(state["line"] < 0)
    assert np.all(np.diff([0, *times, beta])[len(worm) // 2 :] > 0), state
    assert state["kind"][worm].tolist() in ([], [1, 0]), state
    assert 2 * seen.totals["lines"] == len(times) - len(worm), state
    if len(times) - len(worm) > LARGEST_ENUMERATION:
        return False
    pairings = [labelled_pairing(state)] if one_diagram else all_pairings(state)
    lines, size = bench.kept_weight(state, pairings)
    matrices = [bench.operator(*each) for each in zip(state["kind"], state["flavor"], strict=True)]
    weight = bench.walker.diagram.head["weight"]

    def agrees(measured, product, scale):
        tolerance = 1e-6 * size * scale + 1e-12 * weight
        return np.all(np.abs(measured * weight - lines * product) <= tolerance)

    if len(worm) == 0:
        product = bench.product(times, matrices, state["start"])
        assert np.abs(product).max() > 0, state
        if len(times) or bench.expansion == "cthyb":
            assert agrees(seen.density_matrix, product[bench.space.entries], abs(product).max())
        return True
    assert times[0] == 0, state
    if len(times) // 2 - 1 < bench.setup["sampling"]["known_orders"]:
        assert not seen.green.any(), state
        return True
    cell = np.searchsorted(edges(beta, bench.layout.cells), times[worm[1]]) - 1
    traces = np.zeros(seen.green.shape[:2], dtype=complex)
    for number, (a, b) in enumerate(bench.layout.components):
        if bench.space.group_of[a] == bench.space.group_of[state["flavor"][0]]:
            q = [bench.c[x] @ bench.interaction - bench.interaction @ bench.c[x] for x in (a, b)]
            ends = [(bench.c[a], bench.c[b].T), (q[0], bench.c[b].T), (bench.c[a], q[1].conj().T)]
            values = []
            for matrices[worm[1]], matrices[0] in ends:
                values.append(np.trace(bench.product(times, matrices, state["start"])))
            scalar = bench.space.dims.max() == 1
            traces[:, number] = values[0], np.mean(values[1:]) if scalar else values[1]
    first = 1 if bench.expansion == "cthyb" else 0  # there G is shared with the inverse
    assert agrees(-seen.green[first:, :, cell], traces[first:], abs(traces).max()), state
    return True


#: These moves of the segments follow the measurement.
LATE = ("exchange_flavors", "flip_domain")


def check_segments(bench, seen, _):
    """Recompute order, sign and inverse of every flavor."""
    state, sign = bench.walker.state(), 1.0
    for flavor, (count, lines) in enumerate(zip(state["count"], state["lines"], strict=True)):
        ends, starts = state["ends"][flavor, :, :lines]
        written = np.column_stack([starts, ends]).ravel().tolist()
        if state["worm_flavor"][0] == flavor:
            written += [state["worm"][1], state["worm"][0]]
            sign *= np.sign(state["worm"][0] - state["worm"][1])
        assert sorted(written) == state["times"][flavor, :count].tolist(), state
        created = [written.index(time) % 2 == 0 for time in sorted(written)]
        assert created == [(i + state["filled"][flavor]) % 2 == 0 for i in range(count)], state
        matrix = np.array([[bench.delta(flavor, flavor, s - e) for e in ends] for s in starts])
        if lines:
            inverse = state["inverse"][flavor, :lines, :lines]
            bound = 1e-6 * (np.abs(inverse) @ np.abs(matrix)).max()
            assert np.abs(inverse @ matrix - np.eye(lines)).max() < bound, state
            sign *= np.sign(np.linalg.det(matrix))
        sign *= permutation_sign(written)
    assert seen.totals["lines"] == state["lines"].sum()
    assert seen.totals["signed"] == sign, state
    return True


@pytest.mark.parametrize(
    ("model", "expansion", "summation"),
    [
        ("no-symmetry", "bold-nca", "determinant"),
        ("no-symmetry", "bold-oca", "determinant"),
        ("no-symmetry", "bold-nca", "diagram"),
        ("no-symmetry", "bold-oca", "diagram"),
        ("no-symmetry", "bold-tca", "determinant"),
        ("no-symmetry", "bold-tca", "diagram"),
        ("complex", "bold-tca", "determinant"),
        ("no-symmetry", "cthyb", "determinant"),
        ("density-density", "cthyb", "determinant"),
        ("kanamori", "bold-nca", "determinant"),
        ("cluster", "cthyb", "determinant"),
        ("complex", "bold-oca", "determinant"),
        ("complex", "cthyb", "determinant"),
    ],
)
def test_invariants_hold_after_every_kind_of_move(model, expansion, summation):
    bench = Bench(MODELS[model], expansion, summation)
    segments = bench.setup["method"] == "segments"
    check = check_segments if segments else check_lines
    checked, tried = np.zeros((2, len(bench.walker.moves)))
    for _ in range(40_000):
        seen = bench.step()
        tried += seen.moves[:, 0]
        accepted = seen.moves[:, 1] > 0
        if segments and accepted[[bench.walker.moves.index(name) for name in LATE]].any():
            bench.walker._menu, menu = np.array([1]), bench.walker._menu
            seen = bench.step()
            bench.walker._menu = menu
        if np.any(checked[accepted] < 12):
            checked[accepted] += check(bench, seen, summation == "diagram")
        if checked.any() and checked[tried > 0].min() >= 12 and tried.sum() > 2000:
            break
    missed = {
        name for name, n, m in zip(bench.walker.moves, checked, tried, strict=True) if m > n == 0
    }
    assert not missed
