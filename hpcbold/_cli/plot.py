"""`hpcbold plot`: the pictures that suit a result, a checkpoint or a spectrum."""

import argparse
from pathlib import Path

from hpcbold._cli.outputs import check_output
from hpcbold._cli.sites import add_site, on_site
from hpcbold._driver.report import LineReport
from hpcbold._errors import InputError
from hpcbold._storage.files import Damaged, file_kind
from hpcbold.analysis._bands import spectral
from hpcbold.analysis._maxent.spectrum import KIND, Spectrum
from hpcbold.analysis._merge import NoEstimate, Snapshot, as_result, read_run
from hpcbold.analysis._plots.bands import draw_bands
from hpcbold.analysis._plots.canvas import FORMATS, draw
from hpcbold.analysis._plots.history import history_panels
from hpcbold.analysis._plots.real_time import real_time_panels
from hpcbold.analysis._plots.result import result_panels
from hpcbold.analysis._plots.self_energy import self_energy_panels
from hpcbold.analysis._plots.spectrum import spectrum_panels
from hpcbold.analysis._real_time import RealTimeResult
from hpcbold.analysis._self_energy import real_axis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        type=Path,
        help="a result, a checkpoint, or what maxent or bands wrote",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT.png",
        type=Path,
        help=f"the picture, as {', '.join(FORMATS)}; by default FILE's name with .png",
    )
    add_site(parser)


def main(args: argparse.Namespace) -> int:
    output = args.output or Path(f"{args.file.stem}.png")
    if output.suffix[1:].lower() not in FORMATS:
        raise InputError(f"-o is {output}: end the name with one of .{', .'.join(FORMATS)}")
    if args.file.suffix.lower() == ".toml":
        raise InputError(f"{args.file} is a job: give its result or its checkpoint, a .h5 file")
    check_output(output, [args.file])
    kind = _kind(args.file)
    if kind == KIND:
        spectrum = Spectrum.load(args.file)
        title = f"{args.file.name}: maximum entropy of {spectrum.source}, β = {spectrum.beta:g}"
        draw(output, spectrum_panels(spectrum), title, spectrum.warnings.values())
    elif kind == real_axis.KIND:
        sigma = real_axis.SelfEnergy.load(args.file)
        title = f"{args.file.name}: maximum entropy of the Σ of {sigma.source}"
        draw(output, self_energy_panels(sigma, args.site or 0), title, sigma.warnings.values())
    elif kind == spectral.KIND:
        bands = spectral.Bands.load(args.file)
        draw_bands(output, bands, f"{args.file.name}: {bands.source}", bands.warnings.values())
    else:
        _draw_run(args.file, output, args.site)
    print(f"the picture is in {output}")
    return 0


def _kind(path: Path) -> str | None:
    try:
        return file_kind(path)
    except Damaged:
        return None  # a checkpoint may have a generation before it that is whole


def _draw_run(path: Path, output: Path, site: int | None) -> None:
    run = read_run(path, LineReport().warn)
    try:
        result = on_site(as_result(run), site)
    except NoEstimate:
        if not isinstance(run, Snapshot) or not (panels := history_panels(run.loop)):
            raise
        draw(output, panels, f"{path.name}: the DMFT loop so far")
        return
    title = f"{path.name}: {result.expansion}, β = {result.beta:g}"
    if "U" in result.job["model"]:
        title += f", U = {result.job['model']['U']:g}"
    if isinstance(run, Snapshot) and not run.finished:
        title += " (unfinished)"
    if isinstance(result, RealTimeResult):
        panels = real_time_panels(result)
    else:
        panels = result_panels(result) + history_panels(result.dmft)
    draw(output, panels, title, result.warnings.values())
