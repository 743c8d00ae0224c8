"""Refuses bad training options before the videos are read, which can take hours."""

import inspect
from collections.abc import Mapping
from typing import Any

from pytorch_lightning import Trainer

from rppg_dl.errors import RppgError, unknown

CHOICES = {"keep": ("best", "last"), "optimizer.schedule": ("one_cycle", "constant"), "resume": (True, False)}
WHOLE_NUMBERS = {
    "seed": 0,
    "trainer.max_epochs": -1,
    "trainer.max_steps": -1,
    "trainer.log_every_n_steps": 1,
    "early_stopping.patience": 0,
}
"""With their least values."""
NUMBERS = ("optimizer.lr", "optimizer.weight_decay", "optimizer.warmup_share")
OWN_GROUPS = ("callbacks", "logger", "plugins")
"""Arguments of the Trainer that the run fills in."""


def check_settings(config: Mapping[str, Any]) -> None:
    values = dict(config) | {
        f"{group}.{key}": value
        for group, options in config.items()
        if isinstance(options, Mapping)
        for key, value in options.items()
    }
    if not isinstance(config["early_stopping"] or {}, Mapping):
        raise RppgError("early_stopping has options. Write early_stopping.patience=N, or early_stopping=null.")
    for key, choices in CHOICES.items():
        if values[key] not in choices:
            raise unknown(key, str(values[key]), (str(choice).lower() for choice in choices))
    for key, least in WHOLE_NUMBERS.items():
        value = values.get(key, least)
        if not (isinstance(value, int) and least <= value < 2**32) and (key, value) != ("trainer.max_epochs", None):
            raise RppgError(f"{key} must be a whole number, {least} or more, not {value!r}.")
    for key in NUMBERS:
        if not (isinstance(values[key], int | float) and values[key] >= 0):
            raise RppgError(f"{key} must be a number, 0 or more, not {values[key]!r}.")
    known = inspect.signature(Trainer).parameters.keys() - OWN_GROUPS
    for key in config["trainer"].keys() - known:
        raise unknown("trainer option", key, known)
