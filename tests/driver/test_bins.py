"""Bounded bins, the comparison of chains, the target, and the checksums, on made-up data."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hpcbold._driver import target
from hpcbold._driver.chains import bin_end
from hpcbold._errors import InputError
from hpcbold._solve.problem import assess
from hpcbold._statistics.agreement import Monitors, tally
from hpcbold._statistics.estimates import Estimate, Estimates
from hpcbold._statistics.ledger import append_bins
from hpcbold._statistics.schema import Schema, Shape
from hpcbold._storage.checkpoint import CheckpointFile, read_chains
from hpcbold._storage.trees import pack, unpack
from hpcbold.analysis._samples import Samples


def test_bins_stay_as_many_and_as_even_however_long_the_run():
    bins, steps = [], 0
    while steps < 10**13:
        start, steps = steps, bin_end(steps, 32)
        assert bin_end((start + steps) // 2, 32) == steps
        append_bins(bins, np.array([[steps - start, steps**2 - start**2]], float), 32)
        lengths, squares = np.array(bins).T
        assert len(lengths) == min(steps // 1024, 32)
        assert lengths.max() <= 2 * lengths.min()
        # Only neighbours were merged if every prefix of the bins is a prefix of the run.
        np.testing.assert_allclose(np.cumsum(squares), np.cumsum(lengths) ** 2)
    assert lengths.sum() == steps


class MeanOfColumnOne:
    schema, remedy = Schema({"x": Shape(), "never": Shape()}), "Run longer."

    def monitors(self, sums):
        ratios = ("x", "steps", "never"), ("steps", "steps", "never")
        terms = (np.stack([sums[name] for name in names], axis=-1) for names in ratios)
        return Monitors(["x", "constant", "never"], *terms)

    def estimate(self, bins, tau, n_iw, chains):
        return Estimates({})


def compare(offsets, rng):
    """Compare chains whose steps have unit variance and these means, in error bars of a chain."""
    lengths = np.tile(np.repeat([100.0, 200.0], 32), (len(offsets), 1))
    means = 3 + np.array(offsets)[:, None] / np.sqrt(lengths[0].sum())
    sums = np.stack([lengths, rng.normal(means * lengths, np.sqrt(lengths)), 0 * lengths], axis=-1)
    reader = MeanOfColumnOne()
    of_chains = reader.schema.split(sums.sum(axis=1))
    tallies, schema = tally(of_chains["steps"], reader.monitors(of_chains)), reader.schema.to_text()
    return Samples("cthyb", {}, sums.sum(axis=0), tallies, 1.0, schema).estimate(reader, None, 0)


@pytest.mark.parametrize("chains", [2, 16, 1000])
def test_chains_that_agree_raise_no_alarm_and_stuck_ones_do(chains):
    rng = np.random.default_rng(chains)
    fair = [compare([0] * chains, rng) for _ in range(200)]
    assert not any(one.warnings for one in fair)
    assert 0.09 < np.mean([one.diagnostics["chain_disagreement"] > 1 for one in fair]) < 0.23
    stuck = compare([-6, 6] * (chains // 2), rng)
    assert "disagree on x" in stuck.warnings["chains_disagree"]


def judge(result, error, unbounded_steps=0):
    return target.judge(result and assess(result, error), error, unbounded_steps)


def result_with(error, floor=0.0, size=0.5, **warnings):
    """A G at one or several times, with these relative errors and this error of the quadrature."""
    error, size = (np.reshape(each, (-1, 1, 1)) for each in np.broadcast_arrays(error, size))
    green = Estimate(size, np.zeros((0, *size.shape)), error * size)
    facts = {"diagnostics": {"resummation_error": floor}, "warnings": warnings}
    return SimpleNamespace(relative_error=error.max(), G_tau=green, **facts)


@pytest.mark.filterwarnings("ignore:invalid value")  # of the infinite error
def test_the_target_needs_small_and_trustworthy_errors():
    assert judge(result_with(0.009), 0.01).growth == 1
    for flag in ("poor_sign", "refused", "resummation"):
        assert judge(result_with(0.009, **{flag: "lasting"}), 0.01).growth == 1
    for flag in ("short_bins", "few_bins", "chains_disagree"):
        assert judge(result_with(0.009, **{flag: "doubt"}), 0.01).growth > 1
    assert 2.25 <= judge(result_with(0.015), 0.01).growth < 2.5
    assert all(
        1 < judge(one, 0.01).growth <= 4 for one in (None, result_with(np.inf), result_with(np.nan))
    )
    assert list(judge(result_with(1.01e-7, floor=1e-7), 1e-9).caveats) == ["target_out_of_reach"]


def test_a_floor_at_one_time_does_not_excuse_the_others():
    assert judge(result_with([1, 0.1], size=[1e-200, 0.5]), 0.01).growth > 1
    assert judge(result_with([1, 0.009], size=[1e-200, 0.5]), 0.01).caveats


def test_the_allowance_for_rare_events_is_not_taken_for_a_floor():
    assert judge(result_with(0.05, floor=1e-7), 0.01).growth > 1


def test_a_run_without_an_answer_goes_on_and_says_that_it_may_never_end():
    for result in (None, result_with(3.01, poor_sign="no answer")):
        verdict = judge(result, 0.01)
        assert verdict.growth > 1 and not verdict.caveats
        assert "may never be reached" in verdict.delay


def test_a_run_with_no_other_limit_gives_up_where_it_is_hopeless():
    for result in (None, result_with(3.01, poor_sign="no answer")):
        assert judge(result, 0.01, 2**20).growth > 1
        assert list(judge(result, 0.01, 2**24).caveats) == ["target_out_of_reach"]
    slow = result_with(0.1, poor_sign="poor")
    assert judge(slow, 0.01, 2**24).growth > 1 and judge(slow, 1e-5, 2**24).growth == 1
    assert judge(result_with(3.0), 0.01, 2**24).growth > 1  # with a good sign, it will get there
    warned = result_with(0.009, below_nca="it lasts")
    assert judge(warned, 0.01, 2**24).growth > 1 and judge(warned, 0.01, 2**28).growth == 1


def test_trees_come_back_with_their_types():
    tree = {"n": 3, "x": 0.5, "yes": True, "text": "τ", "none": "", "a/b": 1j, "sub": {"empty": {}}}
    arrays = {"flags": np.array([True]), "point": np.array(2**63, np.uint64), "no": np.ones((0, 2))}
    back = unpack(pack(tree | arrays))
    assert {key: (back[key], type(back[key])) for key in tree} == {
        key: (value, type(value)) for key, value in tree.items()
    }
    for key, array in arrays.items():
        np.testing.assert_array_equal(back[key], array, strict=True)


def test_no_flipped_bit_in_a_checkpoint_goes_unnoticed():
    file = CheckpointFile(Path("c.h5"))
    file.write({"job": "text", "ledger": {"steps": 5, "bins": np.arange(40.0)}}, [b"one", b"two"])

    def content():
        return repr(file.read(pytest.fail)), list(read_chains(file.path))

    whole, expected, noticed = file.path.read_bytes(), content(), 0
    for position in range(0, len(whole), 13):
        damaged = bytearray(whole)
        damaged[position] ^= 4
        file.path.write_bytes(damaged)
        try:
            assert content() == expected  # the bit was padding
        except InputError:
            noticed += 1
    assert noticed > 100
