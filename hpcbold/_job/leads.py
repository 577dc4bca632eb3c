"""Reading and checking [[leads]] and [real_time]. No file is read here."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job import consistency, values
from hpcbold._job.keys import CONVERTERS
from hpcbold._job.real_time_schema import Lead, RealTime
from hpcbold._job.schema import FlatBath, Job, PoleBath, SemicircleBath, Solver
from hpcbold._types import Tree

#: The names at the top of a job that are read here.
NAMES = ("leads", "real_time")

#: Four orbitals have 65,536 local operators, in blocks of thousands.
MAX_ORBITALS = 3
MAX_LEADS = 64

_OF_EVERY_LEAD: dict[str, values.Converter] = {"potential": values.real, "beta": values.positive}
_KINDS: dict[str, dict[str, values.Converter]] = {
    **{bath.kind: CONVERTERS[bath] for bath in (PoleBath, SemicircleBath, FlatBath)},
    "lorentzian": {"gamma": values.not_negative, "width": values.positive, "center": values.real},
    "file": {"path": values.path},
}
_OPTIONAL = ("t", "center", "coupling", *_OF_EVERY_LEAD)
_REAL_TIME: dict[str, values.Converter] = {
    "t_max": values.positive,
    "n_time": values.integer(2, 10_001),
    "initial": values.real_list,
    "order": values.integer(1, 10**6),
    "omega_max": values.positive,
    "n_omega": values.integer(0, 100_001),
}
#: What users may call our keys, where no spelling would lead to them.
_SYNONYMS = {"mu": "potential", "voltage": "potential", "bias": "potential", "temperature": "beta"}


def split(content: Mapping[Any, Any]) -> tuple[dict[Any, Any], Tree]:
    """Return the other tables of a job, and copies of ours as plain dicts."""
    ours: Tree = {}
    leads, settings = (content.get(name) for name in NAMES)
    if isinstance(leads, Mapping | Lead):
        leads = [leads]  # [leads] in place of [[leads]]
    if leads is not None and not values.is_list(leads):
        raise InputError(
            f"leads must be tables, each headed by [[leads]], not {values.shown(leads)}"
        )
    if leads is not None and len(leads):
        ours["leads"] = [_table(one, f"leads[{i}]", "[[leads]]") for i, one in enumerate(leads)]
    if settings is not None:
        ours["real_time"] = _table(settings, "real_time", "[real_time]")
    for name, table in content.items():
        if (
            isinstance(name, str)
            and name not in NAMES
            and (close := values.nearest(name, NAMES, 0.8))
        ):
            header = "[[leads]]" if close == "leads" else "[real_time]"
            if isinstance(table, Mapping | list):
                raise InputError(f"unknown table {values.shown(name)}; did you mean {header}?")
    return {name: table for name, table in content.items() if name not in NAMES}, ours


def override(ours: Tree, dotted: str, value: Any) -> bool:
    """Set "real_time.key", "leads[1].key" or "leads.key" for all. Return whether it was ours."""
    if dotted.startswith("real_time."):
        ours.setdefault("real_time", {})[dotted.partition(".")[2]] = value
        return True
    found = re.fullmatch(r"leads(?:\[(\d{1,9})\]|\.(\d{1,9}))?\.(\w+)", dotted)
    if not found:
        return False
    leads, index = ours.get("leads", []), found[1] or found[2]
    chosen = leads[int(index) : int(index) + 1] if index else leads
    if not chosen:
        raise InputError(f"{dotted} names no lead: the job has {len(leads)}, counted from 0")
    for lead in chosen:
        lead[found[3]] = value
    return True


def attached(job: Job, ours: Tree, job_file: Path | None) -> Job:
    """Return the job with our tables, checked. A [bath] beside [real_time] becomes its one lead."""
    if not ours:
        return job
    _check_others(job, ours)
    settings = RealTime(**_converted(ours.get("real_time", {}), _REAL_TIME, "real_time"))
    if job.bath is None:
        folder = (job_file.parent if job_file else Path()).absolute()
        leads = tuple(_lead(job, one, f"leads[{i}]", folder) for i, one in enumerate(ours["leads"]))
    else:
        leads = (Lead(job.bath.kind, **vars(job.bath)),)
    _check_settings(job, settings, leads)
    return dataclasses.replace(job, bath=None, leads=leads, real_time=settings)


def given(job: Job) -> Tree:
    """Return our tables as dicts of what is set."""
    return split({name: getattr(job, name) for name in NAMES})[1]


def changes(old: Tree, new: Tree) -> list[str]:
    """Return in words how our tables differ between two results of `job_to_dict`."""
    before, after = (job.get("leads", []) for job in (old, new))
    if len(before) != len(after):
        return [f"there are {len(after)} leads, not {len(before)}"]
    tables = [(f"leads[{i}]", *pair) for i, pair in enumerate(zip(before, after, strict=True))]
    tables.append(("real_time", old.get("real_time", {}), new.get("real_time", {})))
    return [
        f"{name}.{key} differs"
        if list in (type(was), type(now))
        else f"{name}.{key} is {now}, not {was}"
        for name, first, second in tables
        for key in first | second
        if (was := first.get(key, "unset")) != (now := second.get(key, "unset"))
    ]


def _table(table: Any, name: str, header: str) -> Tree:
    if isinstance(table, Lead | RealTime):
        table = vars(table)
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table, headed by {header}, not {values.shown(table)}")
    return {key: value for key, value in table.items() if value is not None}


def _converted(table: Tree, converters: dict[str, values.Converter], name: str) -> Tree:
    for key in table:
        if key not in converters:
            word = key if isinstance(key, str) and key.isidentifier() else values.shown(key)
            close = _SYNONYMS.get(word.lower())
            close = close if close in converters else values.nearest(word, converters)
            raise InputError(
                f"unknown key {name}.{word[:80]}; did you mean {name}.{close}? This table takes "
                f"{', '.join(converters)}"
            )
    return {key: converters[key](value, f"{name}.{key}") for key, value in table.items()}


def _lead(job: Job, table: Tree, name: str, folder: Path) -> Lead:
    if "kind" not in table:
        raise InputError(f"{name}.kind is missing: set it to one of {', '.join(_KINDS)}")
    kind = values.choice(*_KINDS)(table["kind"], f"{name}.kind")
    converters = _KINDS[kind] | _OF_EVERY_LEAD
    fields = _converted({k: v for k, v in table.items() if k != "kind"}, converters, name)
    for key in converters:
        if key not in fields and key not in _OPTIONAL:
            raise InputError(f'{name}.{key} is missing: a lead of the kind "{kind}" needs it')
    if kind == "poles":
        try:
            consistency.check_bath(PoleBath(fields["energies"], fields["couplings"]), job.model)
        except InputError as error:
            raise InputError(str(error).replace("bath.", f"{name}.")) from None
    if kind == "file":
        fields["path"] = folder / fields["path"]
    return Lead(kind, **fields)


def _check_others(job: Job, ours: Tree) -> None:
    if job.dmft:
        raise InputError(
            "[dmft] is a loop in imaginary time: remove it, or [real_time] and [[leads]]"
        )
    for name in (name for name in ("measure", "bosons") if getattr(job, name)):
        raise InputError(f"[{name}] is for imaginary time: remove it, or [real_time] and [[leads]]")
    if job.bath is None and "leads" not in ours:
        raise InputError("the job has no lead: add a [[leads]] table, or a [bath] as its one lead")
    if job.bath is not None and "leads" in ours:
        raise InputError("[[leads]] take the place of [bath]: make that a lead too, or remove it")
    if job.bath is not None and not isinstance(job.bath, PoleBath | SemicircleBath | FlatBath):
        raise InputError(
            f'bath.kind = "{job.bath.kind}" is Δ in imaginary time, which does not fix Γ(ω): in '
            'place of [bath] give [[leads]] with kind = "file", and a table of ω and Γ(ω)'
        )
    if len(ours.get("leads", ())) > MAX_LEADS:
        raise InputError(
            f"the job has {len(ours['leads'])} leads, past the limit of {MAX_LEADS}: join those "
            "that have one potential and one temperature"
        )
    if job.solver != Solver():
        raise InputError(
            "[solver] is for imaginary time: remove it, and set real_time.order to 1 for NCA, or "
            "to 2 for OCA"
        )
    if job.model.orbitals > MAX_ORBITALS:
        raise InputError(
            f"model.orbitals is {job.model.orbitals}, past the limit of {MAX_ORBITALS} in real "
            f"time, where Π acts on 16^{job.model.orbitals} local operators: use fewer"
        )


def _check_settings(job: Job, settings: RealTime, leads: tuple[Lead, ...]) -> None:
    flavors, initial = job.model.n_flavors, settings.initial
    if initial is not None and len(initial) != flavors:
        raise InputError(
            f"real_time.initial is a list of {len(initial)}, but with model.orbitals = "
            f"{job.model.orbitals} it needs {flavors}: an occupation for each flavor"
        )
    if initial is not None and np.any((initial < 0) | (initial > 1)):
        raise InputError("real_time.initial holds occupations, which must lie between 0 and 1")
    if settings.t_max is None and any(lead.kind == "poles" for lead in leads):
        raise InputError(
            "real_time.t_max is missing: a lead of poles has no steady state, so set it for a "
            "transient"
        )
    if settings.t_max is None and initial is not None:
        raise InputError("real_time.initial is where a transient starts: set real_time.t_max too")
    if settings.n_omega == 1:
        raise InputError("real_time.n_omega must be at least 2, or 0 for no spectrum")
