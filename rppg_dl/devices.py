"""Where torch computes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from rppg_dl.errors import RppgError


def choose_device(name: str | None = None) -> torch.device:
    """The named device, checked; by default CUDA where there is one."""
    if name is None:
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise RppgError(f"The device {name!r} is not available here. Use device=cpu.") from error


def usable_cores() -> int:
    """Those that this process may run on, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def sparing_a_core() -> Iterator[None]:
    """Keeps torch off one core for a while. Its idle threads spin, and would starve the thread that decodes."""
    before = torch.get_num_threads()
    torch.set_num_threads(max(1, min(before, usable_cores() - 1)))
    try:
        yield
    finally:
        torch.set_num_threads(before)
