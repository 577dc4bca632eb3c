"""A result in a dozen lines."""

import re

import numpy as np

from hpcbold._driver.report import LineReport, percent
from hpcbold._types import Tree
from hpcbold.analysis._real_time import RealTimeResult
from hpcbold.analysis._real_time_text import summary_rows
from hpcbold.analysis._result import Result

_LABEL_WIDTH = 18
_HISTORY = {
    "mu": "μ",
    "filling": "filling",
    "double_occupancy": "double occ.",
    "g_half": "G(β/2)",
    "change": "change",
    "noise": "noise",
}


def print_summary(result: Result) -> None:
    """Print the main values and the diagnostics, and the warnings to standard error."""
    print_rows(
        summary_rows(result, _values) if isinstance(result, RealTimeResult) else _rows(result)
    )
    for text in result.warnings.values():
        LineReport().warn(text)


def _rows(result: Result) -> dict[str, str]:
    green, middle, facts = result.G_tau, len(result.tau) // 2, result.diagnostics
    pairs = result.density_density
    where = "β/2" if len(result.tau) % 2 else f"{result.tau[middle]:.4g}"
    rows = {
        "expansion": result.expansion,
        "density": _values(result.density.mean, result.density.error),
        f"G({where})": _values(np.diag(green.mean[middle]), np.diag(green.error[middle])),
    }
    for path, energy in result.quantities.items():
        if path.startswith("energy/"):
            rows[f"E {path.removeprefix('energy/')}"] = _values(energy.mean, energy.error)
    for channel in ("spin", "charge") if "chi_iw" in result.quantities else ():
        chi = result.quantities[f"chi_{channel}_iw"]
        rows[f"static χ, {channel}"] = _values(chi.mean[0], chi.error[0])
    if g2 := result.quantities.get("G2_connected"):
        largest = np.unravel_index(np.argmax(np.abs(g2.mean)), g2.mean.shape)
        rows["connected G2"] = f"up to {_values(np.abs(g2.mean[largest]), g2.error[largest])}"
    if "mu_mean" in (loop := result.dmft):
        verdict = "converged" if loop["converged"] else "not converged"
        averaged = f", the last {loop['averaged']} averaged" * (loop["averaged"] > 1)
        rows["DMFT"] = f"{verdict} after {len(loop['mu'])} iterations{averaged}"
        rows["μ"] = _values(loop["mu_mean"], loop["mu_error"])
        rows["double occupancy"] = _values(*(np.diag(x, 1)[::2] for x in (pairs.mean, pairs.error)))
        for name in [k for k in result.quantities if re.fullmatch(r"sites/\d+/(density|Z)", k)]:
            if "sites/1/Z" in result.quantities or name.endswith("Z"):
                _, site, label = name.split("/")
                one = result.quantities[name]
                rows[f"{label} of site {site}"] = _values(one.mean, one.error)
    if "steps" in facts:
        rows["error of G(τ)"] = f"{percent(result.relative_error)} at most, relative"
        rows["sign"] = _values(result.sign.mean, result.sign.error)
        rows["measured"] = (
            f"{facts['steps']:,} steps in {facts['seconds']:.1f} s; {facts['bins']} bins; "
            f"{facts['chains']} chain{'s' * (facts['chains'] > 1)}"
        )
    if "autocorrelation_steps" in facts:
        rows["autocorrelation"] = f"{facts['autocorrelation_steps']:,.0f} steps"
    if "round_trips" in facts:
        rows["tempering"] = f"{facts['round_trips']:,} round trips"
    if "chain_disagreement" in facts:
        verdict = "disagree" if "chains_disagree" in result.warnings else "agree"
        rows["chains"] = f"{verdict} ({facts['chain_disagreement']:.1f} standard deviations)"
    prefix = "acceptance/"
    if moves := [f"{k.removeprefix(prefix)} {v:.1%}" for k, v in facts.items() if prefix in k]:
        rows["acceptance"] = _in_lines(moves, 4)
    if result.warnings:
        rows["not to be trusted"] = ", ".join(result.warnings)
    return rows


def print_history(history: Tree) -> None:
    """Print a row for each iteration of a DMFT loop that has ended, with its first site."""
    if "mu" in history:
        columns = {title: history[name] for name, title in _HISTORY.items()}
        if "lattice_density" in history:
            del columns["filling"]
            columns |= {"n (impurity)": history["impurity_density"][:, 0]}
            columns |= {"n (lattice)": history["lattice_density"][:, 0]}
        if "Z" in history:
            columns |= {"Z": history["Z"][:, 0].mean(axis=1), "sign": history["sign"][:, 0]}
        print("iteration" + "".join(f"{title:>13}" for title in columns))
        for index, row in enumerate(zip(*columns.values(), strict=True)):
            probe = "  a probe" * bool("probe" in history and history["probe"][index])
            print(f"{index + 1:9}" + "".join(f"{value:13.6g}" for value in row) + probe)


def print_rows(rows: dict[str, str]) -> None:
    for label, text in rows.items():
        print(f"{label:{_LABEL_WIDTH}}{text}", flush=True)


def _values(means: np.ndarray, errors: np.ndarray) -> str:
    pairs = zip(np.ravel(means).real, np.ravel(errors), strict=True)
    texts = [f"{mean:.6g}" + (f" ± {error:.2g}" if error else "") for mean, error in pairs]
    return _in_lines(texts, 2)


def _in_lines(items: list[str], count: int) -> str:
    lines = (",  ".join(items[start : start + count]) for start in range(0, len(items), count))
    return f"\n{'':{_LABEL_WIDTH}}".join(lines)
