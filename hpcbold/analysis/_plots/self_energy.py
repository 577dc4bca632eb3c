"""The panels of a continued self-energy: its two parts, and the residual."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcbold._errors import InputError
from hpcbold._types import Tree
from hpcbold.analysis._plots.canvas import Panel, curve, distinct, flavor_name, legend
from hpcbold.analysis._self_energy.real_axis import SelfEnergy


def self_energy_panels(sigma: SelfEnergy, site: int) -> list[Panel]:
    if not 0 <= site < len(sigma.sites):
        raise InputError(f"--site is {site}, but there are the sites 0 to {len(sigma.sites) - 1}")
    return [
        partial(_panel, sigma, sigma.sites[site], name)
        for name in ("Re Σ(ω)", "−Im Σ(ω)", "|ΔΣ(iω)|")
    ]


def _panel(sigma: SelfEnergy, site: Tree, name: str, axes: Axes) -> None:
    values, errors, residual = (
        np.einsum("waa->wa", site[key]) for key in ("Sigma", "Sigma_error", "residual")
    )
    count = values.shape[1]
    for a, look in distinct(values.round(9), [flavor_name(a, count) for a in range(count)]):
        if name.startswith("Re"):
            curve(axes, sigma.omega, values[:, a].real, errors[:, a], **look)
        elif name.startswith("−Im"):
            curve(axes, sigma.omega, -values[:, a].imag, np.pi * site["A_error"][:, a], **look)
        else:
            axes.semilogx(sigma.omega_n, np.abs(residual[:, a]), **look)
    axes.set(xlabel="$ω_n$" if "iω" in name else "ω", ylabel=name)
    legend(axes)
