"""Baths without any symmetry, and writers of other programs' layouts, apart from our readers."""

import h5py
import numpy as np

from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job

BETA = 8.0
TAU = np.linspace(0, BETA, 201)
OMEGA = (2 * np.arange(120) + 1) * np.pi / BETA
BOTH_SIGNS = np.concatenate([-OMEGA[::-1], OMEGA])


class Bath:
    """Levels with their couplings to four flavors."""

    def __init__(self, energies, couplings):
        self.energies, self.couplings = np.array(energies), np.array(couplings)
        self.residues = self.couplings[:, :, None] * self.couplings[:, None].conj()

    def in_tau(self, tau=TAU):
        kernel = np.exp(-np.outer(tau, self.energies)) / (1 + np.exp(-BETA * self.energies))
        return -np.tensordot(kernel, self.residues, 1)

    def in_matsubara(self, omega=OMEGA):
        return np.tensordot(1 / (1j * omega[:, None] - self.energies), self.residues, 1)

    def as_poles(self):
        return {"kind": "poles", "energies": self.energies, "couplings": self.couplings}


DIAGONAL = Bath([0.7, -0.4, 1.3, -1.1], np.diag([0.5, 0.6, 0.4, 0.7]))
BY_SPIN = Bath(
    [0.7, -0.4, 1.3, -1.1],
    [[0.5, 0, 0.2j, 0], [0.1, 0, 0.6, 0], [0, 0.4, 0, -0.3], [0, 0.2 + 0.1j, 0, 0.7]],
)
FULL = Bath([0.7, -0.4, 1.3], [[0.5, 0.1, 0.2j, 0], [0.1, 0.3j, 0.6, 0.2], [0.2, 0.4, 0, -0.3]])
APART = [0, 2, 1, 3]  # our flavors, with the up spins first


def problem_of(bath, log=None, **model):
    model = {"beta": BETA, "U": 2.0, "mu": 0.7, "orbitals": 2} | model
    job = read_job({"model": model, "bath": bath}, need_limit=False)
    return build_problem(job, (lambda _: None) if log is None else log.append)


def from_file(path, log=None, model=None, **keys):
    return problem_of({"kind": "file", "path": path, **keys}, log, **(model or {}))


def diagonal(values):
    return np.einsum("iaa->ia", values)


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1)


def holes(bath):
    """w2dynamics' F_ab(τ) = −Δ_ba(β − τ)."""
    return -bath.in_tau(BETA - TAU).swapaxes(1, 2)


def save(path, *columns, **options):
    np.savetxt(path, np.column_stack(columns), **({"fmt": "%.16g"} | options))


def text(path, bath):
    save(path, TAU, diagonal(bath.in_tau()))


def text_matsubara(path, bath):
    save(path, OMEGA, pairs(diagonal(bath.in_matsubara())))


def text_named(path, bath):
    names = [f"{part}_Delta_{a}_{b}" for a, b in np.ndindex(4, 4) for part in ("Re", "Im")]
    save(path, TAU, pairs(bath.in_tau()), header=" ".join(["tau", *names]))


def alps(path, bath):
    save(path, np.arange(len(TAU)), diagonal(bath.in_tau()))


def alps_classic_hdf5(path, bath):
    with h5py.File(path, "w") as file:
        for f, column in enumerate(diagonal(bath.in_tau()).T):
            file[f"Delta_{f}"] = column


def alps_segment_hdf5(path, bath):
    with h5py.File(path, "w") as file:
        file["Delta"] = diagonal(bath.in_tau()).T.ravel()


def alps_framework_hdf5(path, bath):
    with h5py.File(path, "w") as file:
        file["Delta/nt"], file["Delta/ns"], file["Delta/nf"] = len(TAU), 1, 4
        for f, column in enumerate(diagonal(bath.in_tau()).T):
            file[f"Delta/{f}/mean/value"] = column


def alpscore(path, bath):
    values = bath.in_tau()
    save(path, list(np.ndindex(values.shape)), pairs(values.ravel()))


def w2dynamics_tau(path, bath):
    save(path, TAU, diagonal(holes(bath)))


def w2dynamics_iw(path, bath):
    save(path, OMEGA, pairs(diagonal(bath.in_matsubara()).conj()))


def _by_element(path, grid, values):
    rows = [(a, b, x) for a, b in np.ndindex(4, 4) for x in grid]
    save(path, rows, pairs(np.moveaxis(values, 0, 2).ravel()))


def w2dynamics_full_tau(path, bath):
    _by_element(path, TAU, holes(bath))


def w2dynamics_full_iw(path, bath):
    _by_element(path, BOTH_SIGNS, bath.in_matsubara(-BOTH_SIGNS).swapaxes(1, 2))


def w2dynamics_hdf5(path, bath, name="ftau-full", atoms=("ineq-001",)):
    values = holes(bath) if "tau" in name else bath.in_matsubara(BOTH_SIGNS).conj()
    values = values if "full" in name else diagonal(values)
    with h5py.File(path, "w") as file:
        file[".axes/tauf"], file[".axes/iw"] = TAU, BOTH_SIGNS
        stored = np.moveaxis(values, 0, -1).reshape((2, 2) * (values.ndim - 1) + (-1,))
        for atom in atoms:
            file[f"dmft-001/{atom}/{name}/value"] = 2 * stored
            file[f"dmft-002/{atom}/{name}/value"] = stored
        file["dmft-last"] = file["dmft-002"]


def iqist(path, bath):
    values = diagonal(bath.in_matsubara())
    with path.open("w") as file:
        for theirs, ours in enumerate(APART, start=1):
            for omega, value in zip(OMEGA, values[:, ours], strict=True):
                print(theirs, f"{omega:.8f}", value.real, value.imag, 0.0, 0.0, file=file)
            print("\n", file=file)


def iqist_by_orbital(path, bath):
    """Up to version 0.6.0, with both spins in one row."""
    values = diagonal(bath.in_matsubara())
    blocks = [
        (np.full(len(OMEGA), i + 1), OMEGA, pairs(values[:, 2 * i : 2 * i + 2])) for i in (0, 1)
    ]
    save(path, np.vstack([np.column_stack(block) for block in blocks]))


def haule(path, bath):
    omega = np.geomspace(0.2, 150, 90)
    save(path, omega, pairs(diagonal(bath.in_matsubara(omega))[:, APART]), header="nf=1.2 mu=0.3")


def triqs(path, bath, release=3.2, axis="tau", blocks=None, name="Delta", mode="w"):
    blocks = blocks or {"down": [1, 3], "up": [0, 2]}
    tag = "Format" if release >= 3 else "TRIQS_HDF5_data_scheme"
    kind = "ImTime" if axis == "tau" else "ImFreq"
    values = bath.in_tau() if axis == "tau" else bath.in_matsubara(BOTH_SIGNS)
    values = values[len(OMEGA) :] if axis == "positive" else values
    with h5py.File(path, mode) as file:
        top = file.create_group(name)
        top.attrs[tag] = "BlockGf"
        if release < 2:
            top["indices"] = repr(list(blocks))
        elif release < 3:
            top["block_names"] = np.array(list(blocks), dtype="S")
        else:
            top.create_group("block_names").update({str(i): n for i, n in enumerate(blocks)})
        for block_name, flavors in blocks.items():
            block = top.create_group(block_name)
            block.attrs[tag] = "Gf" if release >= 2 else np.bytes_(f"Gf{kind}")
            data = values[:, flavors][:, :, flavors]
            block["data"] = np.stack([data.real, data.imag], axis=-1)
            block["data"].attrs["__complex__"] = "1"
            mesh = block.create_group("mesh")
            if release >= 2:
                mesh.attrs[tag] = f"Mesh{kind}"
            domain = mesh if release >= 3.2 else mesh.create_group("domain")
            domain["beta"], domain["statistic"] = BETA, "F"
            mesh["n_tau" if release >= 3.2 and axis == "tau" else "size"] = len(values)
            if axis != "tau":
                mesh["positive_freq_only" if release >= 2 else "start_at_0"] = int(
                    axis == "positive"
                )
