"""A quantum impurity solver by bold-line diagrammatic Monte Carlo.

>>> import hpcbold
>>> result = hpcbold.solve("jobs/mott.toml")
>>> result.G_tau.mean, result.G_tau.error
"""

import importlib
from typing import TYPE_CHECKING, Any

from hpcbold._errors import InputError, ResultWarning, Stopped
from hpcbold._version import VERSION as __version__

if TYPE_CHECKING:
    from hpcbold._job.bosons import Bosons
    from hpcbold._job.measure import Measure
    from hpcbold._job.real_time_schema import Lead, RealTime
    from hpcbold._job.schema import (
        ArrayBath,
        Dmft,
        FileBath,
        FlatBath,
        Job,
        Model,
        Output,
        PoleBath,
        Run,
        SemicircleBath,
        Solver,
    )
    from hpcbold._run import solve
    from hpcbold.analysis._merge import load
    from hpcbold.analysis._real_time import RealTimeResult
    from hpcbold.analysis._result import Result

__all__ = [
    "ArrayBath",
    "Bosons",
    "Dmft",
    "FileBath",
    "FlatBath",
    "InputError",
    "Job",
    "Lead",
    "Measure",
    "Model",
    "Output",
    "PoleBath",
    "RealTime",
    "RealTimeResult",
    "Result",
    "ResultWarning",
    "Run",
    "SemicircleBath",
    "Solver",
    "Stopped",
    "__version__",
    "load",
    "solve",
]

_HOMES = {"solve": "_run", "load": "analysis._merge", "Result": "analysis._result"}
_HOMES |= {"RealTimeResult": "analysis._real_time"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'hpcbold' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hpcbold.{_HOMES.get(name, '_job.schema')}"), name)


def __dir__() -> list[str]:
    return __all__
