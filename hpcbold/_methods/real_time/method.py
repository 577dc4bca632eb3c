"""The expansion in real time, round by round: what to sample next, and when it is enough."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcbold._errors import InputError
from hpcbold._methods.real_time.dot import Dot, Lead
from hpcbold._methods.real_time.dyson import Dyson
from hpcbold._methods.real_time.estimate import Estimator, Finding
from hpcbold._methods.real_time.grid import Grid
from hpcbold._methods.real_time.kernels.lanes import LANES
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._methods.real_time.observables import Higher, Observer
from hpcbold._methods.real_time.plan import Piece, Plan, Planner
from hpcbold._methods.real_time.pool import REPLICAS, Pool
from hpcbold._methods.real_time.resolution import coarsest_grid, resolve, solving_seconds
from hpcbold._methods.real_time.sampler import Sampler, Sums, Task, unfit
from hpcbold._types import Tree

#: The relative error that the grids may cause: this share of a target, or else that much.
_OF_TARGET, _TOLERANCE = 0.1, 2e-4
#: The first round takes this many seconds, or so many times what solving for Π does.
_FIRST_SECONDS, _FIRST_SOLUTIONS = 0.02, 2
#: A round is this much longer than the last: if it raises the order, usually, and at most.
_GROWTH_WITH_ORDER, _GROWTH, _MOST_GROWTH = 1.5, 2.0, 4.0
#: The jackknife of a round that only steers the next has this many groups of replicas.
_ROUGH_GROUPS = 4
#: The order rises once the allowance for those left out is this many times the noise.
_RESOLVED = 1.0
#: A run with no other limit gives up on its target before a round of these seconds, if the orders
#: do not converge or the target looks further off than those.
_SECONDS_TO_CONVERGE, _MOST_SECONDS = 100.0, 86400.0
#: A grid, and noise, are warned of from these relative errors on.
_COARSE, _NOISY = 0.01, 0.1
#: The default grid of A leaves out less weight than this, even with the widest leads.
_SUM_RULE = 0.02


class Wishes(NamedTuple):
    order: int | None
    target: float | None
    is_bounded: bool  # by run.time or run.steps


class Verdict(NamedTuple):
    finding: Finding
    plan: Plan | None  # of the next round; None ends the run
    caveats: dict[str, str]


def check(dot: Dot, order: int | None) -> None:
    """Refuse a model or an order that cannot fit."""
    space = Liouville(dot)
    grid = coarsest_grid(dot, space)
    for reached in range(2, (order or 2) + 1):
        if reason := unfit(space, dot, grid, reached):
            raise InputError(
                f"order {reached} cannot fit, since {reason}: set real_time.order to {reached - 1} "
                "or less" + ", or remove it" * (reached > 2)
            )


def set_up(dot: Dot, target: float | None) -> Tree:
    """Return the grids, which hold for the whole run."""
    return resolve(dot, Liouville(dot), _OF_TARGET * target if target else _TOLERANCE)


def load_kernels() -> None:
    """Call every kernel once, on a small problem."""
    lead = Lead(np.zeros(1), np.eye(2)[None], 0.0, 1.0)
    dot = Dot(np.zeros((2, 2)), np.zeros((2,) * 4), (lead,), np.zeros(2), np.array([0, 0.1]))
    dyson = Dyson(dot, Liouville(dot), Grid(0.1, 8, 8))
    sampler, propagator = Sampler(dyson), dyson.solve()
    Observer(dyson, np.zeros(0), 1)(propagator, Higher())
    sampler.use(propagator)
    sampler.evaluate(Task(2, "even"), np.zeros((0, 4)), np.zeros(0))


class Expansion:
    """Every rank samples. Only rank 0 estimates and plans."""

    def __init__(self, dot: Dot, grids: Tree, wishes: Wishes) -> None:
        self._grids, self._wishes = grids, wishes
        self._dyson = Dyson(
            dot, Liouville(dot), Grid(grids["step"], grids["count"], grids["sampled"])
        )
        self._sampler = Sampler(self._dyson)
        self._planner = Planner(self._sampler)
        self._fits_above: dict[int, bool] = {}
        self._solving_seconds = solving_seconds(self._dyson.space, grids["count"])

    @cached_property
    def _estimator(self) -> Estimator:
        grids = self._grids
        corrections = {name.replace(" ", "/"): one for name, one in grids["corrections"].items()}
        return Estimator(Observer(self._dyson, grids["omega"], grids["substeps"]), corrections)

    def no_plan(self) -> Plan:
        """Return the empty round before the first."""
        return Plan(self._estimator.first_propagator, 0.0, 0, {})

    def begin(self, plan: Plan) -> None:
        self._sampler.use(plan.propagator)

    def seconds(self, piece: Piece) -> float:
        return max(piece.sets, LANES) * self._sampler.diagrams(piece.task).seconds

    def sample(self, plan: Plan, piece: Piece, seed: np.random.SeedSequence) -> Sums:
        shift = np.random.default_rng(seed).random(piece.task.n_gaps)
        chances = plan.shares[piece.task].chances
        return self._sampler.sample(piece.task, chances, shift, piece.first, piece.sets)

    def finding(self, pool: Pool, groups: int = REPLICAS) -> Finding:
        """Return the values at the highest order, unless its noise outweighs what it adds."""
        order = min(pool.highest_order(self._planner.parts), self._wishes.order or 99)
        found = self._estimator(pool, order, groups)
        if self._wishes.order is None and found.order > 3 and _is_noisy(found):
            lower = self._estimator(pool, found.order - 1, groups)
            if lower.relative() < found.relative("noise"):
                return lower
        return found

    def judge(self, pool: Pool, last: Plan, note: Callable[[str], None]) -> Verdict:
        """At the end of a round, return what it found and what comes next."""
        is_long = last.seconds > 4 * REPLICAS * self._solving_seconds
        found = self.finding(pool, REPLICAS if is_long else _ROUGH_GROUPS)
        ending = self._ending(found, last)
        if ending is not None and found.groups < REPLICAS:
            found = self.finding(pool)
            ending = self._ending(found, last)
        if ending is not None:
            return Verdict(found, None, ending)
        order, seconds = self._next_round(found, last)
        if order > last.order > 1:
            note(f"the error is {found.relative():.2%}; going on to order {order}")
        return Verdict(found, self._planner.plan(pool, last, found.propagator, order, seconds), {})

    def _can_raise(self, order: int) -> bool:
        if self._wishes.order:
            return order < self._wishes.order
        if order not in self._fits_above:
            dyson = self._dyson
            self._fits_above[order] = not unfit(dyson.space, dyson.dot, dyson.grid, order + 1)
        return self._fits_above[order]

    def _ending(self, found: Finding, last: Plan) -> dict[str, str] | None:
        """Return the warnings with which the run ends, or None if it goes on."""
        wished, target, is_bounded = self._wishes
        if wished == 1:
            return {}
        if not target or last.order < (wished or 2):
            return None
        error, can_raise = found.relative(), self._can_raise(last.order)
        seconds = 0.0 if is_bounded else self._next_round(found, last)[1]
        is_long = seconds > _SECONDS_TO_CONVERGE
        if error <= target and (found.is_converged or not can_raise or is_long):
            return {}
        if error <= target:
            return None
        lasting = found.relative("step", "tables", "range", *["orders"] * (not can_raise))
        is_settled = found.relative("noise", "rounds") < max(target, lasting / 4) / 2
        if lasting > 0.9 * target and is_settled and found.relative("orders") < 2 * lasting:
            cause = (
                "the grids"
                if found.relative("step", "tables", "range") > lasting / 2
                else "the orders left out"
            )
            reason = f"an error of {error:.2%} comes from {cause}, and no sampling removes it"
        elif is_long and (
            not found.is_converged or seconds * (error / target) ** 2 > _MOST_SECONDS
        ):
            reason = (
                f"the error is still {error:.2%} at order {found.order}. To go on regardless, "
                "set run.time or run.steps, and run again"
            )
        else:
            return None
        return {"target_out_of_reach": f"run.target_error = {target:g} is out of reach: {reason}"}

    def _next_round(self, found: Finding, last: Plan) -> tuple[int, float]:
        """Return its order and its length."""
        if not last.shares:
            return 2, max(_FIRST_SECONDS, _FIRST_SOLUTIONS * self._solving_seconds)
        wished, target, _ = self._wishes
        is_wanted = wished or last.order < 3 or (found.order == last.order and not _is_noisy(found))
        if is_wanted and self._can_raise(last.order):
            least = self._planner.least_seconds(last.order + 1)
            # More samples of these orders would be wasted on an error that the others make.
            useless = (found.relative("orders") / max(found.relative("noise"), 1e-9)) ** 2
            if wished or least < max(_MOST_GROWTH, useless) * last.seconds:
                return last.order + 1, max(_GROWTH_WITH_ORDER * last.seconds, least)
        needed = (found.relative("noise") / target) ** 2 if target else 0.0
        return last.order, last.seconds * min(max(needed, _GROWTH), _MOST_GROWTH)

    def warnings(self, found: Finding) -> dict[str, str]:
        """Return the reasons not to trust the errors."""
        warnings, wished = {}, self._wishes.order
        if not found.is_converged:
            warnings["orders_not_converged"] = (
                f"The orders have not converged by order {found.order}. For those left out the "
                f"errors allow up to {found.relative('orders'):.1%}, which is a guess. A longer "
                "run or a higher real_time.order may help; else raise the temperature or the "
                "voltage, weaken the coupling, or shorten real_time.t_max."
            )
        if (noise := found.relative("noise")) > _NOISY:
            warnings["noisy"] = (
                f"The noise is up to {noise:.2%}, too much to be known well, or to show "
                "whether the orders converge: run longer, or set a lower real_time.order."
            )
        if wished and found.order < wished:
            warnings["order_not_reached"] = (
                f"These are the values of order {found.order}, not of real_time.order = {wished}, "
                "which has too few samples or too much noise: run longer."
            )
        if (coarse := found.relative("step", "tables", "range")) > max(_COARSE, 2 * noise):
            grid = self._dyson.grid
            warnings["coarse_grid"] = (
                f"The grid of K, with steps of {grid.step:.2g} up to t = {grid.reach:.3g}, causes "
                f"errors of {coarse:.2%} or more. K decays slowly in a gap, or when very cold."
            )
        dot, omega = self._dyson.dot, self._grids["omega"]
        if len(omega) and dot.omega_max is None and dot.n_omega is None:
            weights = np.trapezoid(found.quantities["A"].mean, omega, axis=0)
            if abs((worst := weights[np.argmax(np.abs(weights - 1))]) - 1) > _SUM_RULE:
                warnings["sum_rule"] = (
                    f"A integrates to {worst:.3f}, not to 1. A peak may be narrower than its grid: "
                    "raise real_time.n_omega. A level outside all bands never relaxes, and then "
                    "only the transient has a meaning."
                )
        if found.groups < REPLICAS and found.order > 1:
            warnings["rough"] = "The run is still short, and its noise is known only roughly."
        return warnings


def _is_noisy(found: Finding) -> bool:
    """Return whether more samples are needed before another order."""
    return min(found.relative("orders") / _RESOLVED, _NOISY) < found.relative("noise")
