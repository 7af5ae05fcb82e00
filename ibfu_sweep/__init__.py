"""Calibrate a computer model with IBFU, and explore how the answer depends on the hyperpriors.

The names in `__all__` are the public API. Every module below is private. Their examples start
from the studies and the results that these lines write:

    >>> import ibfu_sweep
    >>> started = ibfu_sweep.init("drop", example="drop")
    >>> started = ibfu_sweep.init("spring", example="spring")
    >>> ibfu_sweep.fit("drop", progress=False)
    Results('.../results/drop')
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import ClusterError, InputError, StorageError

if TYPE_CHECKING:
    from .analysis.explanation import Explanation
    from .analysis.results import Results, open_results
    from .api.cancel import cancel
    from .api.check import Check, check
    from .api.compare import compare
    from .api.design import design
    from .api.draws import draws
    from .api.explain import explain
    from .api.export import to_arviz
    from .api.init import Started, init
    from .api.optimize import optimize
    from .api.plot import figure, plot
    from .api.predict import predict
    from .api.propose import propose
    from .api.report import report
    from .api.run import cv, fit, sweep
    from .api.simulate import Simulated, simulate
    from .api.sobol import sobol
    from .api.status import Status, status
    from .api.submit import Submission, submit
    from .api.summary import summary
    from .api.try_cluster import try_cluster
    from .study.study import Study, load_study

__version__ = "0.1.0"
__all__ = [
    "Check",
    "ClusterError",
    "Explanation",
    "InputError",
    "Results",
    "Simulated",
    "Started",
    "Status",
    "StorageError",
    "Study",
    "Submission",
    "cancel",
    "check",
    "compare",
    "cv",
    "design",
    "draws",
    "explain",
    "figure",
    "fit",
    "init",
    "load_study",
    "open_results",
    "optimize",
    "plot",
    "predict",
    "propose",
    "report",
    "simulate",
    "sobol",
    "status",
    "submit",
    "summary",
    "sweep",
    "to_arviz",
    "try_cluster",
]

# Imported on first use, which keeps `--help` and the start of a worker quick.
_MODULES = {
    "analysis.explanation": ["Explanation"],
    "analysis.results": ["Results", "open_results"],
    "api.check": ["Check"],
    "api.export": ["to_arviz"],
    "api.init": ["Started"],
    "api.plot": ["figure"],
    "api.run": ["cv", "fit", "sweep"],
    "api.simulate": ["Simulated"],
    "api.status": ["Status"],
    "api.submit": ["Submission"],
    "study.study": ["Study", "load_study"],
}


def __getattr__(name: str) -> Any:
    """Any name that `_MODULES` lacks is in the module of api/ that is called after it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = next((key for key, names in _MODULES.items() if name in names), f"api.{name}")
    return getattr(importlib.import_module(f".{module}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
