"""The steady current to 1%, beside QuTiP's hierarchical equations of motion (HEOM).

Our run must reach 1% by its own error bar. The peer has none, so its settings are tried in the
order of their size, and judged against a converged run of ours. Its *cheapest* is the first that
lies within 1%, by luck or not. Its *settled* one stays there with one more exponential. Neither
side's time has the imports in it, nor the peer's that of fitting its exponentials.

Alone: python -m analysis.bench.heom [CASE ...]
"""

import importlib.util
import json
import math
import resource
import sys
import time
import tomllib
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import hpcbold
from analysis.bench.cases import REPOSITORY
from analysis.bench.harness import Harness
from analysis.bench.report import Table, ratio

Job = dict[str, Any]

ACCURACY, SEEDS, MOST_BYTES = 0.01, 5, 8 << 30
#: A setting with more unknowns than these does not fit: each takes about 2 kB, in the sparse matrix
#: as it is built and in GMRES.
_MOST_UNKNOWNS = 4_000_000
#: The seconds of the converged run.
_CONVERGED_SECONDS = 40


def _cases() -> dict[str, Job]:
    def read(name: str, **model: float) -> Job:
        job = tomllib.loads((REPOSITORY / "jobs" / f"{name}.toml").read_text(encoding="utf-8"))
        return {"model": job["model"] | model, "leads": job["leads"], "real_time": {"n_omega": 0}}

    flat = {"kind": "flat", "gamma": 0.5, "half_bandwidth": 10.0}
    return {
        "dot": read("dot"),
        "cold-dot": read("dot", beta=5.0),
        "flat-dot": read("dot", beta=5.0)
        | {"leads": [flat | {"potential": x} for x in (2.0, -2.0)]},
        "two-orbital-dot": read("two-orbital-dot"),
    }


def heom(harness: Harness) -> list[Table]:
    """The steady current through four dots to 1%, beside QuTiP's HEOM."""
    if not importlib.util.find_spec("qutip"):
        print(
            "heom is left out, since QuTiP is missing: pip install -e '.[bench]'", file=sys.stderr
        )
        return []
    return [compared(harness.folder / "heom", list(_cases()))]


def compared(folder: Path, names: Sequence[str]) -> Table:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [_row(folder / name, _cases()[name]) for name in names]
    return Table("The steady current to 1%, in CPU seconds", rows)


def _kept(path: Path, compute: Callable[[], Job]) -> Job:
    if not path.exists():
        path.write_text(json.dumps(compute()))
    return dict(json.loads(path.read_text()))


def _ours(job: Job, **run: float) -> Job:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
        result = hpcbold.solve(job | {"run": run})
    current = result.quantities["steady/current"]
    found = {"current": current.mean[0], "error": current.error[0]}
    return found | {"seconds": time.process_time() - start, "order": result.diagnostics["order"]}


def _peer(stem: Path, exponents: int, depth: int) -> Job:
    def run() -> Job:
        from analysis.bench.heom_peer import steady_current  # which imports QuTiP

        limit = resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES)
        with ProcessPoolExecutor(1, get_context("fork"), resource.setrlimit, limit) as child:
            try:
                found = child.submit(
                    steady_current, Path(f"{stem}.json"), exponents, depth
                ).result()
            except (MemoryError, ArithmeticError):
                found = {"current": math.nan}
        print(
            f"{stem.name}: HEOM with {exponents} exponentials at depth {depth}: {found}", flush=True
        )
        return found

    return _kept(Path(f"{stem}-{exponents}-{depth}.json"), run)


def _settings(job: Job) -> list[tuple[int, int]]:
    """Return the exponentials (negative for Padé's) and the depths that fit, smallest first."""
    flavors = 2 * job["model"].get("orbitals", 1)
    counts = list(range(2, 9))
    if all(lead["kind"] == "lorentzian" for lead in job["leads"]):
        counts += range(-2, -9, -1)
    sizes = {
        (count, depth): 4**flavors
        * sum(math.comb(4 * flavors * abs(count), k) for k in range(depth + 1))
        for count in counts
        for depth in range(2, 7)
    }
    return sorted(
        (one for one, size in sizes.items() if size <= _MOST_UNKNOWNS), key=sizes.__getitem__
    )


def _row(stem: Path, job: Job) -> dict[str, str]:
    stem = stem.absolute()
    Path(f"{stem}.json").write_text(json.dumps(job))
    truth = _kept(
        Path(f"{stem}-converged.json"),
        lambda: _ours(job, time=_CONVERGED_SECONDS, target_error=5e-4, seed=0),
    )
    _ours(job, steps=1, seed=0)  # loads the kernels
    runs = [_ours(job, target_error=ACCURACY, seed=seed + 1) for seed in range(SEEDS)]
    seconds = float(np.median([run["seconds"] for run in runs]))
    row = {
        "case": stem.name,
        "current": f"{truth['current']:.4f} ± {truth['error']:.4f}",
        "hpcbold": f"{seconds:.2g}, order {max(run['order'] for run in runs)}",
        "its worst miss": f"{max(abs(run['current'] / truth['current'] - 1) for run in runs):.1%}",
    }

    def miss(count: int, depth: int) -> float:
        """Once more exponentials change far less than the miss or 1%, no more are tried."""
        one = 1 if count > 0 else -1
        if abs(count) > 4:
            before, last = miss(count - 2 * one, depth), miss(count - one, depth)
            if abs(last - before) < max((abs(last) - ACCURACY) / 3, ACCURACY / 10):
                return last
        return float(_peer(stem, count, depth)["current"] / truth["current"] - 1)

    def is_good(count: int, depth: int) -> bool:
        return abs(miss(count, depth)) <= ACCURACY

    def is_settled(count: int, depth: int) -> bool:
        more = count + (1 if count > 0 else -1), depth
        return is_good(count, depth) and (more not in settings or is_good(*more))

    settings = _settings(job)
    for title, test in (("cheapest", is_good), ("settled", is_settled)):
        if found := next((one for one in settings if test(*one)), None):
            peer, kind = _peer(stem, *found)["seconds"], "fitted" if found[0] > 0 else "Padé"
            row[f"HEOM, {title}"] = f"{peer:.2g}, {abs(found[0])} {kind}, depth {found[1]}"
            row[f"{title} / hpcbold"] = ratio(peer / seconds)
        else:
            row[f"HEOM, {title}"] = f"not within {MOST_BYTES >> 30} GB"
    return row


if __name__ == "__main__":
    print(
        compared(REPOSITORY / "build" / "bench" / "heom", sys.argv[1:] or list(_cases())).markdown()
    )
