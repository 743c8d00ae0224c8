"""What a measurement gives."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rppg_dl.face.backend import Floats
from rppg_dl.readout import Window

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Result:
    video: str
    model: str
    heart_rate_bpm: float | None
    """The median of the reliable windows; None when there is none."""
    reason: str | None
    """Why there is no rate, and what to change."""
    windows: tuple[Window, ...]
    duration_s: float
    faces: int
    """The most faces seen at once."""
    warnings: tuple[str, ...] = ()
    pulse_times: Floats = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    """(samples,) seconds."""
    pulse: Floats = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    """(samples,) the pulse wave in arbitrary units; NaN without a face."""

    def to_dict(self) -> dict[str, Any]:
        """Everything but the wave, ready for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "video": self.video,
            "model": self.model,
            "heart_rate_bpm": _rounded(self.heart_rate_bpm),
            "reason": self.reason,
            "duration_s": _rounded(self.duration_s),
            "faces": self.faces,
            "warnings": list(self.warnings),
            "windows": [{key: _rounded(value) for key, value in asdict(window).items()} for window in self.windows],
        }


def _rounded(value: Any) -> Any:
    return round(value, 3) if isinstance(value, float) else value
