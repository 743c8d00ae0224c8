"""Finds models and data sets by file name, so that adding one needs no dispatch."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any, TypeVar

from rppg_dl.errors import RppgError, unknown

T = TypeVar("T")


def plugin_names(package: str) -> list[str]:
    """The modules of a package, without its sub-packages and `base`, which hold what they share."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return sorted(module.name for module in modules if not module.ispkg and module.name != "base")


def plugin_class(package: str, name: str, base: type[T], what: str) -> type[T]:
    """The one subclass of `base` that the module `package.name` defines."""
    if name not in plugin_names(package):
        raise unknown(what, name, plugin_names(package))
    module = importlib.import_module(f"{package}.{name}")
    (found,) = (
        member
        for _, member in inspect.getmembers(module, inspect.isclass)
        if issubclass(member, base) and member.__module__ == module.__name__
    )
    return found


def complete_options(plugin: type, options: Mapping[str, Any], what: str) -> dict[str, Any]:
    """`options` on top of the constructor's defaults, checked for misspelt names and wrong types."""
    parameters = inspect.signature(plugin).parameters
    defaults = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
    for name, value in options.items():
        if name not in parameters:
            raise unknown(f"{what} option", name, parameters)
        default = defaults.get(name)
        if isinstance(default, bool) and not isinstance(value, bool):
            raise RppgError(f"The {what} option {name} must be true or false, not {value!r}.")
        if isinstance(default, int | float) and not isinstance(value, int | float | None):
            raise RppgError(f"The {what} option {name} must be a number, not {value!r}.")
    return defaults | dict(options)
