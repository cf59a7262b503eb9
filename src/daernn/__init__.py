"""Expectile regression for censored outcomes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daernn.errors import DataNotice, InputError, TailWarning, TrainingError
from daernn.version import __version__

if TYPE_CHECKING:
    from daernn import bounds
    from daernn.estimator import DAERNN
    from daernn.loading import load

__all__ = [
    "DAERNN",
    "DataNotice",
    "InputError",
    "TailWarning",
    "TrainingError",
    "__version__",
    "bounds",
    "load",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `daernn --help` does not wait for torch.
    if name == "bounds":
        return import_module("daernn.bounds")
    if name == "DAERNN":
        return import_module("daernn.estimator").DAERNN
    if name == "load":
        return import_module("daernn.loading").load
    raise AttributeError(f"module 'daernn' has no attribute {name!r}")
