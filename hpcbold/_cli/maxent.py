"""`hpcbold maxent`: the spectrum A(ω) of a result, or of a table of τ, G and error; or Σ(ω)."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

from hpcbold._cli.outputs import check_output
from hpcbold._cli.sites import add_site, on_site
from hpcbold._cli.summary import print_rows
from hpcbold._driver.report import command_report
from hpcbold._errors import InputError, ResultWarning
from hpcbold._job.values import choice
from hpcbold._storage.files import file_kind
from hpcbold.analysis._maxent.continuation import maxent
from hpcbold.analysis._maxent.settings import NOMINAL_ERROR, RESAMPLES, Settings, printable
from hpcbold.analysis._maxent.spectrum import KIND, Spectrum
from hpcbold.analysis._merge import load
from hpcbold.analysis._self_energy import real_axis
from hpcbold.analysis._self_energy.continuation import DEFAULTS, continue_self_energy

_QUANTITIES = ("G_tau", "Sigma_iw", "chi")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a result, a checkpoint, or a table: τ, G, error")
    add("-o", "--output", metavar="OUT.h5", type=Path, help="by default FILE's name + -maxent.h5")
    add("--quantity", metavar="|".join(_QUANTITIES), help="what to continue; by default G_tau")
    add("--alpha", type=_alpha, help="kink (the default), bryan, or a number")
    add("--default-model", metavar="MODEL", help="flat (the default), gaussian, or a table: ω, m")
    add("--omega-max", type=float, metavar="W", help="the largest |ω|; by default from the data")
    add("--n-omega", type=int, metavar="N", help="the size of the grid; by default 401 or more")
    add("--beta", type=float, help="of a table; by default its last τ")
    add(
        "--nominal-error",
        type=float,
        metavar="SHARE",
        help=f"a relative error added to G's own; by default {NOMINAL_ERROR:g} where G has none",
    )
    add("--resamples", type=int, metavar="N", help=f"for the error band; by default {RESAMPLES}")
    add("--seed", type=int, help="of the resampling; by default 0")
    add_site(parser)


def main(args: argparse.Namespace) -> int:
    options = {key: value for key, value in vars(args).items() if value is not None}
    source, site = options.pop("file"), options.pop("site", 0)
    names = {name.lower().replace("_", "-"): name for name in _QUANTITIES}
    quantity = names[choice(*names)(options.pop("quantity", "G_tau"), "--quantity")]
    if quantity == "Sigma_iw":
        output = options.pop("output", Path(f"{source.stem}-sigma.h5"))
        return _continue_self_energy(source, output, replace(DEFAULTS, **options))
    output = options.pop("output", Path(f"{source.stem}-maxent.h5"))
    check_output(output, [source], KIND)
    report = command_report()
    with report.doing("the spectrum"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        data = on_site(load(source), site) if site else source
        spectrum = maxent(data, quantity=quantity, **options)
    spectrum.save(output)
    _print_summary(spectrum)
    for warning in caught:
        report.warn(str(warning.message))
    print(f"the spectrum is in {output}")
    return 0


def _continue_self_energy(source: Path, output: Path, settings: Settings) -> int:
    from threadpoolctl import threadpool_limits

    check_output(output, [source], real_axis.KIND)
    if source.exists() and file_kind(source) is None:
        raise InputError(f"{source} is no result: --quantity Sigma_iw needs one, a .h5 file")
    report = command_report()
    with report.doing("Σ(ω)"), threadpool_limits(1):
        sigma = continue_self_energy(load(source), printable(source), report.note, settings)
    sigma.save(output)
    rows = {"frequencies": f"{len(sigma.omega)} within ±{sigma.omega[-1]:g}"}
    for number, site in enumerate(sigma.sites):
        rows[f"site {number}"] = f"|ΔΣ(iω₀)| ≤ {abs(site['residual'][0]).max():.2g}"
    print_rows(rows)
    for text in sigma.warnings.values():
        report.warn(text)
    print(f"Σ(ω) is in {output}")
    return 0


def _alpha(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _print_summary(spectrum: Spectrum) -> None:
    for note in spectrum.notes.splitlines():
        print_rows({"assumed": note})
    rows = {"frequencies": f"{len(spectrum.omega)} within ±{spectrum.omega[-1]:g}"}
    for a, residual in enumerate(abs(spectrum.residual).max(axis=0)):
        rows[f"column {a}"] = (
            f"∫A dω = {spectrum.sum_rule[a]:.5f}, α = {spectrum.alpha[a]:.3g}, "
            f"χ² = {spectrum.chi2[a]:.4g} for {spectrum.points[a]} points, |ΔG| ≤ {residual:.2g}"
        )
    print_rows(rows)
