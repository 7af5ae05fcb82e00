"""Calibrate a computer model with IBFU, and explore how the answer depends on the hyperpriors.

The names in `__all__` are the public API. Every module below is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import ClusterError, InputError, StorageError

if TYPE_CHECKING:
    from .study.study import Study, load_study
    from .workflow.cancel import cancel
    from .workflow.check import Check, check
    from .workflow.explain import Explanation, explain
    from .workflow.export import to_arviz
    from .workflow.init import Started, init
    from .workflow.optimize import optimize
    from .workflow.plot import plot
    from .workflow.predict import predict
    from .workflow.report import report
    from .workflow.results import Results, open_results
    from .workflow.run import cv, fit, sweep
    from .workflow.status import Status, status
    from .workflow.submit import Submission, submit
    from .workflow.trial import try_cluster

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
    "workflow.cancel": ["cancel"],
    "workflow.check": ["Check", "check"],
    "workflow.explain": ["Explanation", "explain"],
    "workflow.export": ["to_arviz"],
    "workflow.init": ["Started", "init"],
    "workflow.optimize": ["optimize"],
    "workflow.plot": ["plot"],
    "workflow.predict": ["predict"],
    "workflow.report": ["report"],
    "workflow.results": ["Results", "open_results"],
    "workflow.run": ["cv", "fit", "sweep"],
    "workflow.status": ["Status", "status"],
    "workflow.submit": ["Submission", "submit"],
    "workflow.trial": ["try_cluster"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
