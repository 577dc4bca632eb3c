"""Sweep the voltage across a dot, and draw its current I(V) and its conductance dI/dV.

Usage: python current_voltage.py JOB.toml [V_MAX [POINTS]]

The job has two leads, which are put at ±V/2. A band that is centred on its lead's potential in the
job moves with it. Each voltage runs to the limits of the job's [run], with a checkpoint of its own,
so a killed sweep resumes. It may be started by mpiexec.
"""

import copy
import sys
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hpcbold


def at_voltage(job: dict[str, Any], voltage: float) -> dict[str, Any]:
    """Return the job for the steady state alone, at this voltage."""
    job = copy.deepcopy(job)
    for lead, potential in zip(job["leads"], (voltage / 2, -voltage / 2), strict=True):
        if lead.get("center") == lead.get("potential", 0.0) != 0:
            lead["center"] = potential
        lead["potential"] = potential
    job["real_time"] = {"order": job.get("real_time", {}).get("order"), "n_omega": 0}
    return job


def sweep(job: dict[str, Any], voltages: np.ndarray, name: str) -> np.ndarray:
    """Return rows of V, the current from the first lead, its error, the order, and any warning."""
    rows = []
    for index, voltage in enumerate(voltages):
        one = at_voltage(job, voltage)
        one["output"] = {"checkpoint": Path("checkpoints", f"{name}-V{voltage:g}.h5")}
        if "seed" in one.get("run", {}):
            one["run"]["seed"] += index  # the errors of dI/dV assume independent noise
        with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
            result = hpcbold.solve(one)
        current = result.quantities["steady/current"]
        order, doubted = result.diagnostics["order"], bool(result.warnings)
        rows.append([voltage, current.mean[0], current.error[0], order, doubted])
        if is_first_rank():
            flags = "".join(f", {flag}" for flag in result.warnings)
            value = f"{current.mean[0]:.5f} ± {current.error[0]:.5f}"
            print(f"V = {voltage:g}: I = {value} at order {order}{flags}", flush=True)
    return np.array(rows)


def conductance(rows: np.ndarray) -> np.ndarray:
    """Return rows of V, dI/dV and its error, halfway between the voltages."""
    voltage, current, error = rows.T[:3]
    step = np.diff(voltage)
    slopes = np.diff(current) / step, np.hypot(error[1:], error[:-1]) / step
    return np.column_stack([voltage[:-1] + step / 2, *slopes])


def draw(rows: np.ndarray, path: str) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.errorbar(*rows.T[:3], marker=".")
    if len(doubted := rows[rows[:, 4] > 0]):
        left.plot(*doubted.T[:2], "rx", label="with a warning")
        left.legend()
    left.set(xlabel="V", ylabel="I")
    voltage, slope, error = conductance(rows).T
    right.errorbar(voltage, np.pi * slope, np.pi * error, marker=".")
    right.set(xlabel="V", ylabel="dI/dV, in 2e²/h")
    figure.savefig(path, dpi=120)


def is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")  # which `solve` has imported, if mpiexec started us
    return mpi is None or mpi.COMM_WORLD.Get_rank() == 0


def main(path: str, largest: str = "20", points: str = "21") -> None:
    job, name = tomllib.loads(Path(path).read_text(encoding="utf-8-sig")), f"{Path(path).stem}-iv"
    if len(job.get("leads", ())) != 2 or float(largest) <= 0 or int(points) < 2:
        raise ValueError("a sweep needs a job with two [[leads]], V_MAX > 0 and POINTS ≥ 2")
    for lead in job["leads"]:
        if "path" in lead:
            lead["path"] = Path(path).parent / lead["path"]
    rows = sweep(job, np.linspace(0, float(largest), int(points)), name)
    if is_first_rank():
        np.savetxt(f"{name}.txt", rows, header="V I error order warned")
        np.savetxt(f"{name}-slope.txt", conductance(rows), header="V dI/dV error")
        draw(rows, f"{name}.png")
        print(f"wrote {name}.txt, {name}-slope.txt and {name}.png")


if __name__ == "__main__":
    try:
        if not 2 <= len(sys.argv) <= 4:
            raise ValueError("usage: python current_voltage.py JOB.toml [V_MAX [POINTS]]")
        main(*sys.argv[1:])
    except (ValueError, OSError, hpcbold.Stopped) as error:
        print(error, file=sys.stderr)
        sys.exit(75 if isinstance(error, hpcbold.Stopped) else 2)
