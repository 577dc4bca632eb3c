"""The checks that involve more than one key. None of them reads a file."""

import os

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job.hermitian import hermitian
from hpcbold._job.keys import MAX_POLES
from hpcbold._job.lattice import check_dmft, paths_of
from hpcbold._job.schema import APPROXIMATIONS, ArrayBath, Bath, FileBath, Job, Model, PoleBath
from hpcbold._job.shell import check_shell
from hpcbold._job.values import MAX_ARRAY_ENTRIES, real_list, shape_in_words
from hpcbold._types import Array


def check_model(model: Model) -> None:
    """Refuse a model whose keys contradict each other, or whose Hamiltonian is not Hermitian."""
    check_shell(model)
    named = [key for key in ("U_matrix", "U_tensor") if getattr(model, key) is not None]
    if not named and model.U is None and model.slater is None:
        raise InputError("model.U is missing: set it, or model.U_matrix or model.U_tensor")
    for key in ("U", "J", "Uprime", "interaction", "U_tensor") if named else ():
        # Any interaction has density terms to keep, but only U and J make a Kanamori one.
        keeps_densities = key == "interaction" and model.interaction == "density-density"
        if key != named[0] and getattr(model, key) is not None and not keeps_densities:
            raise InputError(
                f"model.{named[0]} is the whole interaction and takes the place of model.{key}: "
                "remove one of the two"
            )
    if model.one_body is not None:
        _check_one_body(model.one_body, model)
    if isinstance(model.U_tensor, np.ndarray):
        check_local_shape(model.U_tensor, 4, "model.U_tensor", model)
        exchange_symmetric(model.U_tensor)
    if model.U_matrix is not None:
        _check_density_matrix(model.U_matrix, model)


def exchange_symmetric(tensor: Array) -> Array:
    """Return the Hermitian tensor with U_abcd = U_badc that gives the same operator."""
    return hermitian((tensor + tensor.transpose(1, 0, 3, 2)) / 2, "model.U_tensor")


def check_local_shape(values: Array, axes: int, key: str, model: Model) -> None:
    """Refuse an array unless all its axes run over orbitals, or all over flavors."""
    shapes = [(model.orbitals,) * axes, (model.n_flavors,) * axes]
    if values.shape not in shapes:
        by_orbital, by_flavor = (" × ".join(map(str, shape)) for shape in shapes)
        raise InputError(
            f"{key} is {shape_in_words(values)}, but with model.orbitals = {model.orbitals} it "
            f"must be {by_orbital} (orbitals) or {by_flavor} (flavors)"
        )


def _check_one_body(one_body: Array, model: Model) -> None:
    if one_body.ndim > 1:
        check_local_shape(one_body, 2, "model.one_body", model)
        hermitian(one_body, "model.one_body")
    elif len(real_list(one_body, "model.one_body")) not in (model.orbitals, model.n_flavors):
        raise InputError(
            f"model.one_body is {shape_in_words(one_body)}, but with model.orbitals = "
            f"{model.orbitals} a list of levels needs {model.orbitals} (orbitals) or "
            f"{model.n_flavors} (flavors)"
        )


def _check_density_matrix(matrix: Array, model: Model) -> None:
    size = model.n_flavors
    if matrix.shape != (size, size):
        raise InputError(
            f"model.U_matrix is {shape_in_words(matrix)}, but with model.orbitals = "
            f"{model.orbitals} it must be {size} × {size} (flavors)"
        )
    matrix = hermitian(matrix, "model.U_matrix")
    for a, b in np.argwhere(matrix.imag)[:1]:
        raise InputError(f"model.U_matrix[{a}][{b}] must be real, not {matrix[a, b]:g}")
    for a in np.flatnonzero(np.diag(matrix))[:1]:
        raise InputError(
            f"model.U_matrix[{a}][{a}] is {matrix[a, a]:g}, but a flavor does not interact with "
            "itself: set it to 0, and if you mean the level ½ U_aa n_a, put it in model.one_body"
        )


def check_bath(bath: Bath, model: Model) -> None:
    """Refuse a bath whose shapes do not fit the model."""
    size, because = model.n_flavors, f"with model.orbitals = {model.orbitals}"
    if isinstance(bath, PoleBath):
        count = len(bath.energies)
        limit = min(MAX_POLES, MAX_ARRAY_ENTRIES // 4 // size**2)
        if count > limit:
            raise InputError(f"bath.energies has {count:,} poles, past the limit of {limit:,}")
        if bath.couplings.shape not in [(count,), (count, model.orbitals), (count, size)]:
            raise InputError(
                f"bath.couplings is {shape_in_words(bath.couplings)}, but for the {count} "
                f"bath.energies and {because} it must be a list of {count}, "
                f"{count} × {model.orbitals} (orbitals) or {count} × {size} (flavors)"
            )
    elif isinstance(bath, ArrayBath):
        if bath.values.size == 0:
            raise InputError("bath.values is empty")
        if bath.values.shape[1:] not in [(), (1,), (size,), (size, size)]:
            raise InputError(
                f"bath.values is {shape_in_words(bath.values)}, but {because} Δ at n times must "
                f"be a list of n, n × {size} or n × {size} × {size}"
            )
        if bath.tau is not None and len(bath.tau) != len(bath.values):
            raise InputError(
                f"bath.tau has {len(bath.tau)} times, but bath.values has {len(bath.values)}"
            )
    elif isinstance(bath, FileBath):
        if bath.flavors is not None and bath.elements is not None:
            raise InputError("bath.elements takes the place of bath.flavors: remove one of the two")
        if bath.flavors is not None and len(bath.flavors) != size:
            raise InputError(
                f"bath.flavors has {len(bath.flavors)} entries, but {because} it needs {size}"
            )
        if bath.elements is not None and [len(row) for row in bath.elements] != [size] * size:
            raise InputError(f"bath.elements must be {size} × {size} {because}")


def check_job(job: Job) -> None:
    """Refuse tables that contradict each other."""
    if job.bath is None and job.dmft is None and not job.leads:
        raise InputError("bath.kind is missing: a job needs a [bath] table, or a [dmft] table")
    if job.dmft:
        check_dmft(job.dmft, job.model)
    entries = max(job.output.n_tau, job.output.n_iw) * job.model.n_flavors**2
    if entries > MAX_ARRAY_ENTRIES // 10:
        key = "n_tau" if job.output.n_tau >= job.output.n_iw else "n_iw"
        limit = MAX_ARRAY_ENTRIES // 10 // job.model.n_flavors**2
        raise InputError(
            f"output.{key} is past the limit of {limit:,} for model.orbitals = {job.model.orbitals}"
        )


def check_limits(job: Job) -> None:
    """Refuse a Monte Carlo job that would never finish."""
    limits = (job.run.steps, job.run.time, job.run.target_error)
    is_first_order = job.real_time and job.real_time.order == 1
    if job.solver.expansion not in APPROXIMATIONS and not (is_first_order or any(limits)):
        raise InputError(
            "the job does not say when to finish: set run.time, run.steps or run.target_error, "
            'for example time = "60s" in the [run] table'
        )


def check_outputs(job: Job, job_file: os.PathLike[str] | None) -> None:
    """Refuse an output that would take the place of an input, or of the other output."""
    files = {
        "the job file": job_file,
        "model.U_tensor": job.model.U_tensor,
        "bath.path": job.bath.path if isinstance(job.bath, FileBath) else None,
        **{f"leads[{index}].path": lead.path for index, lead in enumerate(job.leads)},
        **dict(zip(("dmft.path", "dmft.path[1]"), paths_of(job.dmft), strict=False)),
        "bosons.path": job.bosons.path if job.bosons else None,
        "output.checkpoint": job.output.checkpoint,
        "output.path": job.output.path,
    }
    taken: dict[str, str] = {}
    for key, path in files.items():
        if isinstance(path, os.PathLike):
            other = taken.setdefault(os.path.realpath(path), key)
            if other != key and key.startswith("output"):
                raise InputError(f"{key} is {path}, which is also {other}: set another {key}")
