"""From a job file, a dict or typed objects to a checked `Job`, and back to plain data."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job import consistency, leads
from hpcbold._job.keys import CONVERTERS, TABLES, read_table_of, unknown_key
from hpcbold._job.lattice import paths_of
from hpcbold._job.schema import Dmft, FileBath, Job, Model, Output
from hpcbold._job.syntax import parse_override, read_toml
from hpcbold._job.values import nearest, shown

Tables = dict[str, dict[str, Any]]

_TABLE_NAMES = ("model", "bath", "solver", "run", "output", "dmft", "measure", "bosons")


def read_job(
    source: str | os.PathLike[str] | Mapping[str, Any] | Job,
    overrides: Sequence[str] = (),
    *,
    need_limit: bool = True,
) -> Job:
    """Return a checked job. No file but the job file is read.

    Each override is "table.key=value". Input paths become absolute, and a job file's outputs get
    their default names. With `need_limit` false, the job need not say when to finish.
    """
    job_file, name = None, None
    if isinstance(source, Job):
        content: Mapping[str, Any] = {k: getattr(source, k) for k in (*_TABLE_NAMES, *leads.NAMES)}
        name = source.name
    elif isinstance(source, Mapping):
        content = source
    elif isinstance(source, str | os.PathLike):
        job_file = Path(source)
        content = read_toml(job_file)
        name = job_file.stem if job_file.suffix.lower() == ".toml" else job_file.name
    else:
        raise InputError(f"a job is a path, a dict or a Job, not {shown(source)}")
    content, of_real_time = leads.split(content)
    tables = _tables(content)
    for dotted, value in map(parse_override, overrides):
        if not leads.override(of_real_time, dotted, value):
            _override(tables, dotted, value)
    job = leads.attached(_located(_typed(tables, name), job_file), of_real_time, job_file)
    consistency.check_job(job)
    consistency.check_outputs(job, job_file)
    if need_limit:
        consistency.check_limits(job)
    return job


def job_to_dict(job: Job) -> Tables:
    """Return a job as JSON can hold it, shaped like the TOML. `read_job` reads it back."""
    return {
        name: {key: _plain(value) for key, value in _fields(table).items() if value is not None}
        for name in _TABLE_NAMES
        if (table := getattr(job, name)) is not None
    } | _plain(leads.given(job))


def changed_keys(old: Tables, new: Tables) -> list[str]:
    """Return the dotted keys in which two results of `job_to_dict` differ.

    An `old` job from before `solver.basis` ran in the given basis and goes on in it, which both
    values of that key allow.
    """
    changed = []
    for name in _TABLE_NAMES:
        before, after = old.get(name, {}), new.get(name, {})
        changed += [f"{name}.{key}" for key in before | after if before.get(key) != after.get(key)]
    return [key for key in changed if key != "solver.basis" or "basis" in old.get("solver", {})]


def _tables(content: Mapping[Any, Any]) -> Tables:
    """Return a copy with one dict for each table."""
    tables = {}
    for name, table in content.items():
        if isinstance(table, np.ndarray) and name == "bath":
            table = {"kind": "array", "values": table}
        elif type(table) in CONVERTERS:
            table = _given_fields(table)
        if name not in _TABLE_NAMES:
            raise _unknown_table(name) if isinstance(table, Mapping) else unknown_key(None, name)
        if isinstance(table, Mapping):
            tables[name] = dict(table)
        elif table is not None:
            raise InputError(f"{name} must be a table, headed by [{name}], not {shown(table)}")
    return tables


def _unknown_table(name: Any) -> InputError:
    typed = name if isinstance(name, str) else shown(name)
    close = nearest(typed, _TABLE_NAMES)
    return InputError(f"unknown table [{shown(typed)[1:-1]}]; did you mean [{close}]?")


def _override(tables: Tables, dotted: str, value: Any) -> None:
    name, dot, key = dotted.partition(".")
    if not dot:
        raise unknown_key(None, dotted)
    if name not in _TABLE_NAMES:
        raise unknown_key(name, key)
    tables.setdefault(name, {})[key] = value


def _typed(tables: Tables, name: str | None) -> Job:
    model = read_table_of("model", tables.get("model", {}))
    consistency.check_model(model)
    bath = read_table_of("bath", tables["bath"]) if "bath" in tables else None
    if bath is not None:
        consistency.check_bath(bath, model)
    others = {key: read_table_of(key, tables[key]) for key in TABLES if key in tables}
    return Job(**(others | {"model": model}), bath=bath, name=name)


def _located(job: Job, job_file: Path | None) -> Job:
    """Anchor input paths at the job file, and name the outputs after it."""
    folder = (job_file.parent if job_file else Path()).absolute()
    model, bath, output = job.model, job.bath, job.output
    if isinstance(model.U_tensor, Path):
        model = dataclasses.replace(model, U_tensor=folder / model.U_tensor)
    if isinstance(bath, FileBath):
        bath = dataclasses.replace(bath, path=folder / bath.path)
    dmft = job.dmft
    if dmft and (paths := tuple(folder / path for path in paths_of(dmft))):
        dmft = dataclasses.replace(dmft, path=paths if len(paths) > 1 else paths[0])
    if job.bosons and job.bosons.path:
        bosons = dataclasses.replace(job.bosons, path=folder / job.bosons.path)
        job = dataclasses.replace(job, bosons=bosons)
    if job_file:
        result = output.path or Path(f"{job.name}.h5")
        checkpoint = output.checkpoint or Path("checkpoints", f"{job.name}.h5")
        output = Output(result, checkpoint, output.n_tau, output.n_iw)
    return dataclasses.replace(job, model=model, bath=bath, output=output, dmft=dmft)


def _given_fields(table: Any) -> dict[str, Any]:
    """A typed table cannot leave `orbitals` or `paramagnetic` open.

    So beside a key that implies one of them, its default counts as not given.
    """
    fields = _fields(table)
    if isinstance(table, Model) and table.shell is not None and np.array_equal(table.orbitals, 1):
        del fields["orbitals"]
    if isinstance(table, Dmft) and table.order is not None and table.paramagnetic is True:
        del fields["paramagnetic"]
    return fields


def _fields(table: Any) -> dict[str, Any]:
    kind = {"kind": table.kind} if hasattr(table, "kind") else {}
    return kind | {field.name: getattr(table, field.name) for field in dataclasses.fields(table)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist()) if np.iscomplexobj(value) else value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else value.real
    return str(value) if isinstance(value, Path) else value
