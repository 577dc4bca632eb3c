"""The gap's edge on the real axis, where no continuation can hide a peak or invent one.

NCA and OCA run their own DMFT loops there. The expansion in real time then solves the impurity in
OCA's bath, order by order. Transforms to G(τ) check each against the solvers in imaginary time.
"""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from analysis.paper.output import publish, table
from analysis.paper.pseudo_particles import OMEGA, bethe_spectrum
from analysis.paper.runs import FOLDER, Tables, run
from analysis.paper.spectra import CASE, EDGE_TITLES, edge_of
from hpcbold import Result
from hpcbold._numerics.fermi import kernel
from hpcbold._types import Array
from hpcbold.analysis._plots.canvas import Panel, curve

#: The highest order in real time, and its steps: some three minutes.
_ORDER, _STEPS = 5, 12_000_000
#: A band ends where it falls below this, so that the lead has no long, empty tails.
_EMPTY = 1e-3


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    spectra = {name: bethe_spectrum(CASE.U, CASE.beta, name == "OCA") for name in ("NCA", "OCA")}
    rows = [[name, *_cells(a, CASE.loop(name.lower()))] for name, a in spectra.items()]
    path, bath = FOLDER / "oca-bath.txt", np.maximum(spectra["OCA"] - _EMPTY, 0)
    np.savetxt(path, np.column_stack([OMEGA, np.pi * bath / np.trapezoid(bath, OMEGA)]))
    job: Tables = {
        "model": {"beta": CASE.beta, "U": CASE.U},
        "leads": {"kind": "file", "path": str(path)},
        "real_time": {"order": _ORDER, "omega_max": OMEGA[-1], "n_omega": len(OMEGA)},
        "run": {"steps": _STEPS, "seed": 1},
        "output": {},
    }
    result = run("real-axis", job)
    best, orders = result.quantities["A"], result.quantities["by_order/A"].mean[:, :, 0]
    rows += [[f"real time, order {k}", *_cells(a, CASE.loop())] for k, a in enumerate(orders, 1)]
    titles = ["", *EDGE_TITLES, "A(0)", "G / that in imaginary time, at τ = 0.35, 1.05 and β/2"]
    edge = (OMEGA > 0.8) & (OMEGA < 2)
    errors = [[k, f"{v[edge, 0].max():.2g}"] for k, v in best.systematic_parts.items()]
    errors.append(["all", f"{best.error[edge, 0].max():.2g}"])

    def compared(limits: tuple[float, float], axes: Axes) -> None:
        for name, spectrum in spectra.items():
            axes.plot(OMEGA, spectrum, label=name)
        curve(axes, OMEGA, best.mean[:, 0], best.error[:, 0], label=f"order {len(orders)}")
        _finish(axes, "NCA, OCA, and real time in OCA's bath", limits)

    def by_order(axes: Axes) -> None:
        for order, spectrum in enumerate(orders, 1):
            axes.plot(OMEGA, spectrum, label=f"order {order}")
        _finish(axes, "The orders in real time", (0, 2.5))

    panels: list[Panel] = [partial(compared, (0, 6)), partial(compared, (0, 2.5)), by_order]
    tables = table(titles, rows), table(["error at the edge", "largest"], errors)
    publish("real-axis", "A(ω) at U = 6, β = 7, without continuation", panels, *tables)


def _cells(spectrum: Array, solved: Result) -> list[str]:
    times = [np.argmin(np.abs(solved.tau - tau)) for tau in (0.35, 1.05, CASE.beta / 2)]
    green = -np.trapezoid(kernel(solved.tau[times], OMEGA, CASE.beta) * spectrum, OMEGA)
    ratios = ", ".join(f"{x:.3f}" for x in green / solved.G_tau.mean[times, 0, 0])
    return [*edge_of(OMEGA, spectrum).cells(), f"{spectrum[len(OMEGA) // 2]:.1g}", ratios]


def _finish(axes: Axes, title: str, limits: tuple[float, float]) -> None:
    axes.set(title=title, xlabel="ω", ylabel="A(ω)", xlim=limits, ylim=(-0.01, 0.2))
    axes.legend()
