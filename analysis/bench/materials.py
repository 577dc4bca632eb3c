"""The comparison with w2dynamics, in models with several orbitals."""

import math
from collections.abc import Iterator

import numpy as np

from analysis.bench import w2dynamics
from analysis.bench.cost import window_averages
from analysis.bench.harness import Harness, Trial
from analysis.bench.material_cases import (
    COLD,
    COOLING_LIMIT,
    INSULATORS,
    MATERIALS,
    MATRIX_PEER,
    WARM,
    WORM_PEER,
)
from analysis.bench.material_runs import MaterialRuns
from analysis.bench.one_percent import GOAL, scaled_seconds, shortest_run
from analysis.bench.refit import analysed_classes
from analysis.bench.report import Table, by_case, ratio, verdict
from analysis.bench.scatter import Scatter, deviations
from analysis.bench.sections import chosen_expansions
from hpcbold._types import Array

Row = dict[str, str]


def materials(harness: Harness) -> Iterator[Table]:
    """The default settings against w2dynamics, in models with several orbitals."""
    cases, solvers, skipped = _selection(harness)
    yield Table("Skipped", [{"what": what, "why": why} for what, why in skipped.items()])
    costs, our_rows, peer_rows, further = [], [], [], []
    our_scores, gains = {}, {}
    for case in cases:
        runs, name = MaterialRuns(harness, case), {"case": case}
        scores = runs.scores(
            Trial(case, s) for s in solvers if s != WORM_PEER or case in INSULATORS
        )
        ours = scores.pop(Trial(case, "auto"), None)
        peer = min(scores.values(), key=lambda score: score.cost, default=None)
        if ours or peer:
            costs.append(name | _costs(runs, ours, peer))
            further.append(name | _to_one_percent(runs, ours, peer))
        if ours:
            our_scores[case] = ours
            our_rows.append(name | _our_runs(ours))
        for trial, score in scores.items():
            fits = analysed_classes(score.stacked("histogram"), runs.problem, runs.material.classes)
            peer_rows.append(name | {"solver": trial.solver} | _peer_runs(score, fits))
            if score is peer:
                further[-1] |= _refitted(ours, peer, fits)
        if ours and peer:
            gains[case] = peer.cost / ours.cost
    series = {"measured": gains, "target": {case: MATERIALS[case].target for case in gains}}
    panels = [by_case(series, f"cost of {MATRIX_PEER} over ours")] if gains else []
    yield Table(f"auto against {MATRIX_PEER}: cost from the scatter of seeds", costs, panels)
    yield Table("Our runs on the materials", our_rows)
    yield Table(f"The runs of {MATRIX_PEER}", peer_rows)
    yield Table(f"The time to 1%, and {MATRIX_PEER} with our analysis", further)
    if WARM in our_scores and COLD in our_scores:
        yield Table(f"Cooling {WARM}", [_cooling(our_scores[WARM], our_scores[COLD])])


def _selection(harness: Harness) -> tuple[list[str], list[str], dict[str, str]]:
    """Return the chosen cases and solvers that can be run, and why each other one cannot."""
    cases = [case for case in MATERIALS if case in harness.cases]
    solvers = [solver for solver in ("auto", MATRIX_PEER, WORM_PEER) if solver in harness.solvers]
    if not (cases and solvers):
        return [], [], {}
    if harness.material_seeds < 2:
        return [], [], {"materials": "a scatter needs at least 2 seeds"}
    reasons = {case: MATERIALS[case].missing() for case in cases}
    reasons |= {solver: w2dynamics.missing() for solver in solvers if solver != "auto"}
    skipped = {what: why for what, why in reasons.items() if why}
    return [c for c in cases if c not in skipped], [s for s in solvers if s not in skipped], skipped


def _costs(runs: MaterialRuns, ours: Scatter | None, peer: Scatter | None) -> Row:
    target = runs.material.target
    row = {
        "runs": f"{runs.seeds} × {runs.seconds:g} s",
        "ours, s": f"{ours.cost:.2g}" if ours else "",
        f"{MATRIX_PEER}, s": f"{peer.cost:.2g}" if peer else "",
    }
    if not (ours and peer):
        return row | {"gain": "", "target": f"{target:g}"}
    apart = deviations(ours.stacked("windows"), peer.stacked("windows"))
    if peer.has_signal.any():
        apart = apart[peer.has_signal]
    return row | {
        # Without a signal the peer's error is unknown, and its cost a lower bound.
        "gain": ("" if peer.has_signal.all() else "≥ ") + _quotient(peer, ours),
        "target": f"{target:g}: {verdict(peer.cost / ours.cost >= target)}",
        "largest deviation, σ": f"{apart.max():.1f}",
        "rms deviation, σ": f"{np.sqrt(np.mean(apart**2)):.2f}",
    }


def _our_runs(ours: Scatter) -> Row:
    flags = sorted({flag for run in ours.runs for flag in run["warnings"]})
    return {
        "ran": chosen_expansions(ours),
        "CPU s": f"{ours.mean('seconds'):.1f}",
        "error": f"{ours.error:.2g}",
        "cost by error bars, s": f"{ours.claimed_cost:.2g}",
        "sign": f"{ours.mean('sign'):.2f}",
        "first step, s": f"{np.median(ours.stacked('first_step')):.1f}",
        "peak memory, MB": f"{ours.stacked('megabytes').max():.0f}",
        "warnings": ", ".join(flags) or "none",
    }


def _peer_runs(peer: Scatter, fits: Array) -> Row:
    electrons = -2 * fits[:, -1].T  # (classes, seeds), from G(β) of both spins
    occupations = (f"{n.mean():.3f} ± {n.std(ddof=1) / len(n) ** 0.5:.3f}" for n in electrons)
    return {
        "CPU s": f"{peer.mean('seconds'):.1f}",
        "of them sampling": f"{peer.mean('sampling'):.1f}",
        "error": f"{peer.error:.2g}",
        "cost, s": f"{peer.cost:.2g}",
        "windows with a signal": f"{peer.has_signal.mean():.0%}",
        "sign": f"{peer.mean('sign'):.2f}",
        "µs per move": f"{1e6 * peer.mean('sampling') / peer.mean('moves'):.1f}",
        "insertions accepted": f"{peer.mean('acceptance'):.1%}",
        "electrons in an orbital": ", ".join(occupations),
    }


def _to_one_percent(runs: MaterialRuns, ours: Scatter | None, peer: Scatter | None) -> Row:
    """Our time is measured if the usual run reaches 1%. All others are scaled from the cost."""
    row = {f"{MATRIX_PEER} to 1%, s": ratio(scaled_seconds(peer))} if peer else {}
    if ours:
        found = ours.error <= GOAL and shortest_run(runs, Trial(runs.case, "auto"), ours)
        spent = found[1].mean("seconds") if found else scaled_seconds(ours)
        row["ours to 1%, s"] = ratio(spent)
        row["its run.time"] = f"{found[0]:g}" if found else "scaled"
        if peer:
            row["gain at 1%"] = ratio(scaled_seconds(peer) / spent, peer.scatter)
    return row


def _refitted(ours: Scatter | None, peer: Scatter, fits: Array) -> Row:
    windows = window_averages(fits.repeat(2, axis=-1))
    fitted = Scatter([run | {"windows": w} for run, w in zip(peer.runs, windows, strict=True)])
    row = {f"{MATRIX_PEER} with our analysis, s": f"{fitted.cost:.2g}"}
    return row | ({"gain over that": _quotient(fitted, ours)} if ours else {})


def _cooling(warm: Scatter, cold: Scatter) -> Row:
    low, high = (f"β = {MATERIALS[case].job()['model']['beta']:g}" for case in (WARM, COLD))
    return {
        f"our cost at {high} over that at {low}": _quotient(cold, warm),
        "limit": f"{COOLING_LIMIT}: {verdict(cold.cost / warm.cost <= COOLING_LIMIT)}",
    }


def _quotient(first: Scatter, second: Scatter) -> str:
    return ratio(first.cost / second.cost, math.hypot(first.scatter, second.scatter))
