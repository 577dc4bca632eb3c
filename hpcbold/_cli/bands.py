"""`hpcbold bands`: A(k, ω) and the density of states of a DMFT result."""

import argparse
from pathlib import Path

import numpy as np

from hpcbold._cli.outputs import check_output
from hpcbold._cli.summary import print_rows
from hpcbold._driver.report import command_report
from hpcbold._errors import InputError
from hpcbold.analysis._bands.path import default_path, read_path
from hpcbold.analysis._bands.spectral import KIND, Crystal
from hpcbold.analysis._merge import load
from hpcbold.analysis._plots.bands import draw_bands
from hpcbold.analysis._plots.canvas import FORMATS
from hpcbold.analysis._self_energy.continuation import continue_self_energy
from hpcbold.analysis._self_energy.real_axis import SelfEnergy

#: The values of A(k, ω), over all flavors, that fit into a gigabyte or two.
_MOST_VALUES = 10**8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="the result of a DMFT loop on a lattice")
    add("--path", help='the corners, as in "G 0 0 0; X 0.5 0 0; M 0.5 0.5 0"; by default a cube\'s')
    add(
        "-o",
        "--output",
        metavar="OUT.png",
        type=Path,
        help="the picture, with its numbers in OUT.h5, or that alone; by default FILE-bands.png",
    )
    add("--self-energy", metavar="SIGMA.h5", type=Path, help="of `maxent --quantity Sigma_iw`")
    add("--omega-min", type=float, metavar="W", help="from μ; by default past the Hubbard bands")
    add("--omega-max", type=float, metavar="W", help="likewise")
    add("--n-omega", type=int, default=601, metavar="N", help="frequencies; by default 601")
    add("--n-k", type=int, default=300, metavar="N", help="points of the path; by default 300")
    add("--eta", type=float, help="the broadening; by default the distance of the frequencies")


def main(args: argparse.Namespace) -> int:
    from threadpoolctl import threadpool_limits

    picture, numbers = _outputs(args)
    _check_numbers(args)
    if args.file.suffix.lower() == ".toml":
        raise InputError(f"{args.file} is a job: give its result, a .h5 file")
    result, report = load(args.file), command_report()
    crystal = Crystal(result, args.file.name)
    path = read_path(args.path or default_path(crystal.mesh), args.n_k)
    if args.n_k * args.n_omega * crystal.cell.flavors > _MOST_VALUES:
        raise InputError("--n-k times --n-omega is too much for the memory: lower one of them")
    with report.doing("the bands"), threadpool_limits(1):
        if args.self_energy:
            sigma = SelfEnergy.load(args.self_energy)
            if not np.array_equal(sigma.Sigma_iw, result.Sigma_iw.mean):
                raise InputError(
                    f"{args.self_energy} is not the Σ of {args.file}: continue that one, or leave "
                    "--self-energy out"
                )
        else:
            sigma = continue_self_energy(result, args.file.name, report.note)
        window = args.omega_min, args.omega_max
        bands = crystal.bands(sigma, path, window, args.n_omega, args.eta, report.note)
    print_rows(
        {
            "frequencies": f"{len(bands.omega)} from {bands.omega[0]:.4g} to {bands.omega[-1]:.4g}",
            "broadening": f"{bands.eta:.2g}, and {bands.eta_of_dos:.2g} in the density of states",
        }
    )
    for text in bands.warnings.values():
        report.warn(text)
    if numbers:
        bands.save(numbers)
        print(f"the numbers are in {numbers}")
    if picture:
        draw_bands(
            picture, bands, f"{args.file.name}: β = {result.beta:g}", bands.warnings.values()
        )
        print(f"the picture is in {picture}")
    return 0


def _outputs(args: argparse.Namespace) -> tuple[Path | None, Path | None]:
    """The numbers go beside a picture, unless that name belongs to a file of another kind."""
    output = args.output or Path(f"{args.file.stem}-bands.png")
    inputs = [one for one in (args.file, args.self_energy) if one]
    if output.suffix.lower() in (".h5", ".hdf5"):
        check_output(output, inputs, KIND)
        return None, output
    if output.suffix[1:].lower() not in FORMATS:
        raise InputError(f"-o is {output}: end the name with .h5, or one of .{', .'.join(FORMATS)}")
    check_output(output, inputs)
    for numbers in (output.with_suffix(".h5"), output.with_name(f"{output.stem}-bands.h5")):
        try:
            check_output(numbers, inputs, KIND)
        except InputError:
            continue
        return output, numbers
    return output, None


def _check_numbers(args: argparse.Namespace) -> None:
    for name, least in {
        "n_omega": 2,
        "n_k": 2,
        "eta": 1e-12,
        "omega_min": -1e9,
        "omega_max": -1e9,
    }.items():
        value = getattr(args, name)
        if value is not None and not least <= value <= 1e9:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is {value:g}, but must lie between {least:g} and 1e9")
