"""The comparisons of cost. Each runs what it needs, and yields its tables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from analysis.bench.cases import (
    ALL,
    COOLING,
    FIXED,
    MANY_ORBITALS,
    ONE_ORBITAL,
    PEER,
    SOLVERS,
    TARGETS,
    UNSAMPLED,
    case_job,
)
from analysis.bench.cost import Score
from analysis.bench.harness import Harness, Trial
from analysis.bench.one_percent import scaled_seconds, shortest_run
from analysis.bench.refit import refitted
from analysis.bench.report import Table, by_beta, by_case, ratio, verdict

LONGER = 10


def targets(harness: Harness) -> Iterator[Table]:
    """The default settings against ALPS: in cost, in the time to 1%, and with our analysis."""
    trials = [Trial(case, solver) for case in TARGETS for solver in ("auto", PEER)]
    scores = harness.scores([*trials, Trial("mott-cold", "auto")])
    rows, beside, gains = [], [], {}
    for trial, ours in scores.items():
        if trial.solver == "auto":
            rows.append({"case": trial.case} | _columns(ours))
            if (peer := scores.get(trial._replace(solver=PEER))) and not peer.blind:
                gains[trial.case], target = peer.cost / ours.cost, TARGETS[trial.case]
                rows[-1] |= _against(peer, ours, PEER)
                rows[-1]["N_MEAS"] = str(peer.runs[0]["n_meas"])
                rows[-1]["target"] = f"{target:,}: {verdict(gains[trial.case] >= target)}"
                beside.append(
                    {"case": trial.case, "gain": rows[-1]["gain"]}
                    | _to_one_percent(harness, trial, ours, peer)
                    | _with_our_analysis(trial, ours, peer)
                )
    series = {"measured": gains, "target": {case: float(TARGETS[case]) for case in gains}}
    panels = [by_case(series, f"cost of {PEER} over ours")] if gains else []
    yield Table(f"auto against {PEER}", rows, panels)
    yield Table(f"The time to 1%, and {PEER} with our analysis", beside)


def expansions(harness: Harness) -> Iterator[Table]:
    """Each expansion alone: against ALPS with one orbital, and against our cthyb with more."""
    for cases, baseline, solvers in (
        (ONE_ORBITAL, PEER, (*SOLVERS, PEER)),
        (MANY_ORBITALS, "cthyb", ("auto", *FIXED, *UNSAMPLED)),
    ):
        scores = harness.scores(Trial(case, solver) for case in cases for solver in solvers)
        rows: list[dict[str, str]] = []
        costs: dict[str, dict[str, float]] = defaultdict(dict)
        for trial, score in scores.items():
            if trial.solver != PEER:
                rows.append({"case": trial.case, "solver": trial.solver} | _columns(score))
            if trial.solver not in UNSAMPLED:
                costs[trial.solver][trial.case] = score.cost
                if (other := scores.get(trial._replace(solver=baseline))) and other is not score:
                    rows[-1] |= _against(other, score, baseline)
        yield Table(f"Each expansion against {baseline}", rows, [by_case(costs, "cost, s")])


def growth(harness: Harness) -> Iterator[Table]:
    """How the cost grows with β, and how the true error falls with time."""
    for case, betas in COOLING.items():
        scores = harness.scores(Trial(case, s, beta) for beta in betas for s in ("auto", PEER))
        rows: list[dict[str, str]] = []
        costs: dict[str, dict[float, float]] = defaultdict(dict)
        for trial, score in scores.items():
            assert trial.beta
            if not score.blind:
                costs[trial.solver][trial.beta] = score.cost
            if trial.solver == "auto":
                rows.append({"β": f"{trial.beta:g}"} | _columns(score))
                if peer := scores.get(trial._replace(solver=PEER)):
                    rows[-1] |= _against(peer, score, PEER)
        yield Table(f"Cooling the bath of {case}", rows, [by_beta(costs, f"bath of {case}")])
    usual = harness.scores(Trial(case, "auto") for case in COOLING)
    longer = harness.scores(
        (trial._replace(seconds=LONGER * harness.seconds) for trial in usual),
        seeds=(harness.seeds + 1) // 2,
    )
    rows = []
    for trial, long in longer.items():
        short = usual[trial._replace(seconds=None)]
        fall = ratio(short.error / long.error, math.hypot(short.scatter, long.scatter) / 2)
        rows.append(
            {"case": trial.case, "usual error": f"{short.error:.2g}"}
            | _columns(long)
            | {f"fall (√{LONGER} = {LONGER**0.5:.1f})": fall}
        )
    yield Table(f"A run {LONGER} times longer", rows)


def auto(harness: Harness) -> Iterator[Table]:
    """The choice of auto against the best fixed one. Error bars need fewer seeds than errors."""
    trials = [Trial(case, solver) for case in ALL for solver in ("auto", *FIXED)]
    scores = harness.scores(trials, seeds=min(harness.seeds, 2))
    rows, losses = [], {}
    for case in ALL:
        found = {t.solver: s for t, s in scores.items() if t.case == case and not s.blind}
        costs = {solver: score.claimed_cost for solver, score in found.items()}
        if "auto" in costs and (fixed := [costs[name] for name in FIXED if name in costs]):
            losses[case] = costs["auto"] / min(fixed)
            rows.append(
                {"case": case, "auto ran": chosen_expansions(found["auto"])}
                | {name: f"{costs[name]:.2g}" if name in costs else "" for name in ("auto", *FIXED)}
                | {"auto over the best": ratio(losses[case])}
            )
    panel = by_case({"auto": losses}, "cost over the best fixed choice")
    yield Table("auto against fixed choices: cost in s, from the error bars", rows, [panel])


def _to_one_percent(harness: Harness, trial: Trial, ours: Score, peer: Score) -> dict[str, str]:
    theirs = {f"{PEER} to 1%, s": ratio(scaled_seconds(peer))}
    if not (found := shortest_run(harness, trial, ours)):
        return {"ours to 1%, s": "not reached"} | theirs
    seconds, short = found
    spent = short.mean("seconds")
    return {
        "ours to 1%, s": ratio(spent),
        "its run.time": f"{seconds:g}",
        "ran": _columns(short)["ran"],
        "its error": f"{short.error:.2g}",
        **theirs,
        "gain at 1%": ratio(scaled_seconds(peer) / spent, peer.scatter),
    }


def _with_our_analysis(trial: Trial, ours: Score, peer: Score) -> dict[str, str]:
    if len(peer.runs) < 2:  # the fit takes its weights from the scatter of the runs
        return {}
    fitted = refitted(peer, case_job(trial.case, trial.beta))
    return {
        f"{PEER} with our analysis, s": _cost(fitted),
        "gain over that": _against(fitted, ours, PEER)["gain"],
    }


def _columns(score: Score) -> dict[str, str]:
    sampled = score.runs[0]["expansion"] not in UNSAMPLED
    flags = sorted({flag for run in score.runs for flag in run["warnings"]})
    columns = {
        "ran": chosen_expansions(score) + "".join(f" ({flag})" for flag in flags),
        "CPU s": f"{score.mean('seconds'):.1f}",
        "error": f"{score.error:.2g}",
    }
    return columns | {
        "error bar": f"{score.error_bar:.2g}" if sampled else "",
        "largest bar": f"{score.mean('largest_bar'):.2g}" if sampled else "",
        "sign": f"{score.mean('sign'):.2f}" if sampled else "",
        "cost, s": _cost(score) if sampled else "",
    }


def _against(baseline: Score, score: Score, name: str) -> dict[str, str]:
    gain = ratio(baseline.cost / score.cost, math.hypot(baseline.scatter, score.scatter))
    return {f"{name}, s": _cost(baseline), "gain": "" if baseline.blind or score.blind else gain}


def _cost(score: Score) -> str:
    return "empty windows" if score.blind else f"{score.cost:.2g}"


def chosen_expansions(score: Score) -> str:
    """Return what ran, with counts if the seeds chose differently."""
    counts = Counter(run["expansion"] for run in score.runs)
    return ", ".join(f"{n} {name}" if len(counts) > 1 else name for name, n in counts.most_common())
