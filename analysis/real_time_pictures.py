"""Draw the pictures of docs/real-time.md: python -m analysis.real_time_pictures [PART ...]

The parts are dot, blockade and kondo. Runs are kept in build/real-time, and resumed from there.
"""

import contextlib
import sys
import tomllib
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import hpcbold
from analysis import current_voltage
from hpcbold import RealTimeResult
from hpcbold.analysis._plots.canvas import curve, draw
from hpcbold.analysis._plots.real_time import real_time_panels

ROOT = Path(__file__).resolve().parents[1]
#: The temperatures at V = 0, and the voltages at one of them.
_TEMPERATURES, _VOLTAGES, _SPLIT_AT = (1.0, 0.4, 0.2, 0.1, 0.05), (0.0, 1.0, 2.0, 3.0), 0.1
#: A minute or two at most, for each spectrum.
_STEPS = 3_000_000


def _job() -> dict[str, Any]:
    job = tomllib.loads((ROOT / "jobs" / "dot.toml").read_text(encoding="utf-8"))
    return job | {"run": job["run"] | {"seed": 1}}


def _solved(name: str, job: dict[str, Any]) -> RealTimeResult:
    path = Path(f"{name}.h5")
    if not path.exists():
        with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
            hpcbold.solve(job | {"output": {"path": path, "checkpoint": "checkpoints" / path}})
    result = hpcbold.load(path)
    assert isinstance(result, RealTimeResult)
    return result


def dot() -> None:
    draw(
        ROOT / "docs" / "real-time-dot.png",
        real_time_panels(_solved("dot", _job())),
        "jobs/dot.toml",
    )


def blockade() -> None:
    job = _job()
    job["model"]["beta"] = 2.0
    for lead in job["leads"]:
        lead["gamma"] = 0.15
    job["run"]["target_error"] = 0.005
    rows = current_voltage.sweep(job, np.linspace(0, 16, 21), "blockade")
    current_voltage.draw(rows, str(ROOT / "docs" / "real-time-blockade.png"))


def kondo() -> None:
    def spectrum(temperature: float, voltage: float) -> RealTimeResult:
        job = current_voltage.at_voltage(_job(), voltage)
        job["model"]["beta"], job["real_time"] = 1 / temperature, {"omega_max": 10, "n_omega": 801}
        target = 0.03 if max(temperature, voltage) < 0.2 else 0.015 if voltage else 0.01
        job["run"] = {"steps": _STEPS, "target_error": target, "seed": 1}
        result = _solved(f"kondo-T{temperature:g}-V{voltage:g}", job)
        middle = len(result.omega) // 2
        print(
            f"T = {temperature:g}, V = {voltage:g}: A(0) = {result.A.mean[middle, 0]:.4f} ± "
            f"{result.A.error[middle, 0]:.4f} in {result.diagnostics['seconds']:.0f} s, {result}",
            flush=True,
        )
        return result

    cooled = {f"T = {t:g}": spectrum(t, 0.0) for t in _TEMPERATURES}
    split = {f"V = {v:g}": spectrum(_SPLIT_AT, v) for v in _VOLTAGES}
    panels = [
        partial(_spectra, "V = 0", cooled, 8),
        partial(_spectra, f"T = {_SPLIT_AT}", split, 3),
    ]
    draw(
        ROOT / "docs" / "real-time-kondo.png",
        panels,
        "The Kondo peak of the dot with U = 8 and Γ = 1",
    )


def _spectra(title: str, results: dict[str, RealTimeResult], reach: float, axes: Axes) -> None:
    for name, one in results.items():
        label = f"{name}, order {one.order}" + ", with a warning" * (
            "orders_not_converged" in one.warnings
        )
        curve(axes, one.omega, one.A.mean[:, 0], one.A.error[:, 0], label=label)
    axes.set(title=title, xlabel="ω", ylabel="A(ω)", xlim=(-reach, reach), ylim=(0, 0.28))
    axes.legend(loc="upper left")


if __name__ == "__main__":
    (folder := ROOT / "build" / "real-time").mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        for part in (dot, blockade, kondo):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
