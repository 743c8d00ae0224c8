"""One file for each kind of series that a model can ask for."""

from typing import Any

from rppg_dl.discovery import plugin_class
from rppg_dl.traces.kinds.base import Trace


def create_trace(name: str, **settings: Any) -> Trace:
    return plugin_class(__name__, name, Trace, "trace")(**settings)  # type: ignore[type-abstract]
