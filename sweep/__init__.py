"""Parameter sweeps of product-form queueing networks.

The names listed here are the public interface; the modules behind them may change. Each is
imported when it is first used, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Importing a subpackage binds its name here once. That must happen before `run` is the function.
import_module("sweep.run")
del globals()["run"]

if TYPE_CHECKING:
    from sweep.bad_input import BadInputError
    from sweep.questions.audit import audit
    from sweep.report.analysis.bottlenecks import bottlenecks
    from sweep.report.analysis.errors import errors
    from sweep.run.into_dataset import IncompleteRunError, run
    from sweep.store.dataset import open_dataset as open
    from sweep.study.loader import load
    from sweep.study.study import Study

__all__ = [
    "BadInputError",
    "IncompleteRunError",
    "Study",
    "audit",
    "bottlenecks",
    "errors",
    "load",
    "open",
    "run",
]

_SOURCES = {
    "BadInputError": "bad_input:BadInputError",
    "IncompleteRunError": "run.into_dataset:IncompleteRunError",
    "Study": "study.study:Study",
    "audit": "questions.audit:audit",
    "bottlenecks": "report.analysis.bottlenecks:bottlenecks",
    "errors": "report.analysis.errors:errors",
    "load": "study.loader:load",
    "open": "store.dataset:open_dataset",
    "run": "run.into_dataset:run",
}


def __getattr__(name: str) -> Any:
    if name not in _SOURCES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    module, attribute = _SOURCES[name].split(":")
    return getattr(import_module(f"sweep.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
