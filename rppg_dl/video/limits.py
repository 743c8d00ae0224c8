"""Bounds far above real use. Past them, a quick refusal is kinder than running out of memory."""

from rppg_dl.errors import RppgError

MAX_SIDE_PX = 8192
MAX_HOURS = 12


def check_size(name: str, width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE_PX:
        raise RppgError(f"{name} is {width}x{height} px; the limit is {MAX_SIDE_PX} a side. Scale it down.")


def check_length(name: str, seconds: float | None) -> None:
    if seconds is not None and seconds > MAX_HOURS * 3600:
        raise RppgError(
            f"{name} runs for over {MAX_HOURS} hours, which is the limit. Split it, or check its frame rate."
        )
