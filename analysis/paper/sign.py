"""The sign of BoldNCA, with one diagram at a time and with their sum as a determinant."""

from collections.abc import Mapping, Sequence
from functools import partial

from matplotlib.axes import Axes

from analysis.paper.output import publish, table
from analysis.paper.runs import Bethe, Case, sampled
from hpcbold._types import Tree

_LOOKS: dict[str, Tree] = {
    "diagram": {"ls": "-", "marker": "o"},
    "determinant": {"ls": "--", "marker": "x"},
}

#: For each β, the cases along the horizontal axis.
Curves = Mapping[int, Sequence[Case]]


def main() -> None:
    interactions, fillings = (1, 3, 4, 4.5, 5, 6), (1, 0.95, 0.9, 0.8)
    half = {beta: [Bethe(U, beta) for U in interactions] for beta in (5, 10, 15, 20)}
    doped = {beta: [Bethe(6, beta, n) for n in fillings] for beta in (5, 10, 20)}
    dopings = [1 - n for n in fillings]
    panels = [
        partial(sign_panel, "n = 1", "U", interactions, half),
        partial(sign_panel, "U = 6", "doping 1 − n", dopings, doped),
    ]
    tables = sign_table("U", interactions, half), sign_table("n", fillings, doped)
    title = "The sign of BoldNCA: one diagram at a time (solid), and the determinant (dashed)"
    publish("sign", title, panels, *tables)


def sign_panel(title: str, name: str, x: Sequence[float], curves: Curves, axes: Axes) -> None:
    for index, (beta, cases) in enumerate(curves.items()):
        for summation, look in _LOOKS.items():
            signs = [sampled(case, summation=summation).sign for case in cases]
            means, errors = [one.mean for one in signs], [one.error for one in signs]
            label = f"β = {beta:g}" if summation == "diagram" else None
            axes.errorbar(x, means, errors, color=f"C{index}", ms=4, label=label, **look)
    axes.set(title=title, xticks=x, xlabel=name, ylabel="sign", ylim=(-0.08, 1.05))
    axes.legend()


def sign_table(name: str, x: Sequence[float], curves: Curves) -> str:
    def both(case: Case) -> str:
        return " / ".join(f"{sampled(case, summation=one).sign.mean:.2f}" for one in _LOOKS)

    rows = [[f"β = {beta:g}", *map(both, cases)] for beta, cases in curves.items()]
    return table([name, *(f"{value:g}" for value in x)], rows)
