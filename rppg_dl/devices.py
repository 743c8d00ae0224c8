"""Where torch computes."""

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
