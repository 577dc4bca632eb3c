"""`hpcbold plot`: the pictures that suit a result, a checkpoint or a spectrum."""

import argparse
from pathlib import Path

from hpcbold._cli.outputs import check_output
from hpcbold._driver.report import LineReport
from hpcbold._errors import InputError
from hpcbold._storage.files import Damaged, file_kind
from hpcbold.analysis._maxent.spectrum import KIND, Spectrum
from hpcbold.analysis._merge import NoEstimate, Snapshot, as_result, read_run
from hpcbold.analysis._plots.canvas import FORMATS, draw
from hpcbold.analysis._plots.history import history_panels
from hpcbold.analysis._plots.real_time import real_time_panels
from hpcbold.analysis._plots.result import result_panels
from hpcbold.analysis._plots.spectrum import spectrum_panels
from hpcbold.analysis._real_time import RealTimeResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", type=Path, help="a result, a checkpoint, or the output of maxent"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT.png",
        type=Path,
        help=f"the picture, as {', '.join(FORMATS)}; by default FILE's name with .png",
    )


def main(args: argparse.Namespace) -> int:
    output = args.output or Path(f"{args.file.stem}.png")
    if output.suffix[1:].lower() not in FORMATS:
        raise InputError(f"-o is {output}: end the name with one of .{', .'.join(FORMATS)}")
    if args.file.suffix.lower() == ".toml":
        raise InputError(f"{args.file} is a job: give its result or its checkpoint, a .h5 file")
    check_output(output, [args.file])
    if _is_spectrum(args.file):
        spectrum = Spectrum.load(args.file)
        title = f"{args.file.name}: maximum entropy of {spectrum.source}, β = {spectrum.beta:g}"
        draw(output, spectrum_panels(spectrum), title, spectrum.warnings.values())
    else:
        _draw_run(args.file, output)
    print(f"the picture is in {output}")
    return 0


def _is_spectrum(path: Path) -> bool:
    try:
        return file_kind(path) == KIND
    except Damaged:
        return False  # a checkpoint may have a generation before it that is whole


def _draw_run(path: Path, output: Path) -> None:
    run = read_run(path, LineReport().warn)
    try:
        result = as_result(run)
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
