"""Calibrate a computer model with IBFU, and explore how the answer depends on the hyperpriors.

The names in `__all__` are the public API. Every module below is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import ClusterError, InputError, StorageError

if TYPE_CHECKING:
    from .analysis.results import Results, open_results
    from .api.cancel import cancel
    from .api.check import Check, check
    from .api.explain import Explanation, explain
    from .api.export import to_arviz
    from .api.init import Started, init
    from .api.optimize import optimize
    from .api.plot import plot
    from .api.predict import predict
    from .api.report import report
    from .api.run import cv, fit, sweep
    from .api.status import Status, status
    from .api.submit import Submission, submit
    from .api.try_cluster import try_cluster
    from .study.study import Study, load_study

__version__ = "0.1.0"
__all__ = [
    "Check",
    "ClusterError",
    "Explanation",
    "InputError",
    "Results",
    "Started",
    "Status",
    "StorageError",
    "Study",
    "Submission",
    "cancel",
    "check",
    "cv",
    "explain",
    "fit",
    "init",
    "load_study",
    "open_results",
    "optimize",
    "plot",
    "predict",
    "report",
    "status",
    "submit",
    "sweep",
    "to_arviz",
    "try_cluster",
]

# Imported on first use, which keeps `--help` and the start of a worker quick.
_HOMES = {
    "study.study": ["Study", "load_study"],
    "api.cancel": ["cancel"],
    "api.check": ["Check", "check"],
    "api.explain": ["Explanation", "explain"],
    "api.export": ["to_arviz"],
    "api.init": ["Started", "init"],
    "api.optimize": ["optimize"],
    "api.plot": ["plot"],
    "api.predict": ["predict"],
    "api.report": ["report"],
    "analysis.results": ["Results", "open_results"],
    "api.run": ["cv", "fit", "sweep"],
    "api.status": ["Status", "status"],
    "api.submit": ["Submission", "submit"],
    "api.try_cluster": ["try_cluster"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
