"""`hpcbold export`: a result as text columns, or as a TRIQS archive."""

import argparse
from contextlib import suppress
from pathlib import Path

from hpcbold._cli.sites import add_site, on_site
from hpcbold._driver.report import LineReport
from hpcbold._errors import InputError
from hpcbold._formats import hdf5
from hpcbold._job.values import choice
from hpcbold._storage.atomic import check_writable
from hpcbold._storage.files import file_kind
from hpcbold.analysis import _export as export
from hpcbold.analysis._maxent.spectrum import KIND, Spectrum
from hpcbold.analysis._merge import load
from hpcbold.analysis._real_time import RealTimeResult
from hpcbold.analysis._real_time_text import CURVES, write_curve

_QUANTITIES = (*export.FUNCTIONS, "energy", *export.CHI, *export.G2, *CURVES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a result, checkpoint or spectrum")
    parser.add_argument("-o", "--output", metavar="OUT", type=Path, required=True)
    parser.add_argument(
        "--format", metavar="text|triqs", help="by default triqs if OUT ends in .h5, and else text"
    )
    parser.add_argument(
        "--quantity",
        metavar="NAME",
        help=f"what a text file holds: {', '.join(_QUANTITIES)}; by default G_tau",
    )
    add_site(parser)


def main(args: argparse.Namespace) -> int:
    by_name = "triqs" if args.output.suffix.lower() in (".h5", ".hdf5") else "text"
    as_text = choice("text", "triqs")(args.format or by_name, "--format") == "text"
    names = {name.lower().replace("_", "-"): name for name in _QUANTITIES}
    quantity = names[choice(*names)(args.quantity or "G_tau", "--quantity")]
    if args.quantity and not as_text:
        raise InputError("--quantity is for --format text: an archive holds all the functions")
    is_spectrum = file_kind(args.file) == KIND
    if is_spectrum and (args.quantity or not as_text):
        raise InputError(f"{args.file} is a spectrum: use --format text, and no --quantity")
    _check_output(args.output)
    if is_spectrum:
        export.write_spectrum(Spectrum.load(args.file), args.output)
    else:
        result = on_site(load(args.file), args.site)
        for text in result.warnings.values():
            LineReport().warn(text)
        if isinstance(result, RealTimeResult):
            if not as_text:
                raise InputError(f"{args.file} is a result in real time: use --format text")
            write_curve(result, args.quantity and quantity, args.output)
        elif quantity in CURVES:
            raise InputError(f"--quantity {quantity} is for a result in real time")
        elif quantity == "energy":
            export.write_energies(result, args.output)
        elif as_text:
            export.write_text(result, quantity, args.output)
        else:
            export.write_triqs(result, args.output)
    print(f"the export is in {args.output}")
    return 0


def _check_output(path: Path) -> None:
    """Refuse to replace a job, a file that took a run to make, or another program's archive."""
    check_writable(path, "-o")
    kind = "job" if path.suffix.lower() == ".toml" and path.exists() else None
    with suppress(InputError):  # absent, or another program's
        kind = kind or file_kind(path)
    if kind:
        raise InputError(f"-o is {path}, which is a {kind} file of hpcbold: choose another name")
    if hdf5.is_hdf5(path) and not export.is_export(path):
        raise InputError(
            f"-o is {path}, an HDF5 file that is no earlier export, and all in it would be lost: "
            "choose another name"
        )
