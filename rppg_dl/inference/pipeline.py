"""Video, traces, model, windows, result: the whole way in one small class."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np

from rppg_dl.face.backend import Backend, Floats
from rppg_dl.face.tracking import TrackingSettings
from rppg_dl.inference import diagnosis
from rppg_dl.inference.result import Result
from rppg_dl.readout import Predictor, Reading, read, window_spans
from rppg_dl.traces import Trace, Traces, extract
from rppg_dl.video import Video


@dataclass(frozen=True)
class Pipeline:
    model: Predictor
    backend: Backend
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    while_decoding: Callable[[], AbstractContextManager[None]] = nullcontext

    @property
    def needs(self) -> tuple[Trace, ...]:
        return tuple(dict.fromkeys([*self.model.spec.needs, *diagnosis.NEEDS]))

    def extract(self, video: Video, progress: Callable[[float], None] = lambda seconds: None) -> Traces:
        with self.while_decoding():
            return extract(video, self.needs, self.backend, self.tracking, progress)

    def conclude(self, video: Video, traces: Traces, window: float, hop: float | None = None) -> Result:
        readings = read(self.model, traces, window_spans(traces.duration, window, hop))
        rates = [r.window.heart_rate_bpm for r in readings if r.window.reliable and r.window.heart_rate_bpm]
        times, pulse = _stitched(readings, self.model.spec.sample_rate)
        return Result(
            video=video.name,
            model=self.model.spec.name,
            heart_rate_bpm=float(np.median(rates)) if rates else None,
            reason=None if rates else diagnosis.reason(traces, window, bool(readings), video.bits_per_pixel()),
            windows=tuple(reading.window for reading in readings),
            duration_s=traces.duration,
            faces=traces.faces,
            warnings=(*traces.warnings, *self._crowd_warning(traces)),
            pulse_times=times,
            pulse=np.where(traces.present_at(times), pulse, np.nan),
        )

    def _crowd_warning(self, traces: Traces) -> list[str]:
        chosen = self.tracking.face
        if chosen is not None and chosen > traces.faces > 0:
            return [f"face={chosen} was asked for, but at most {traces.faces} were seen at once."]
        if chosen is None and traces.faces > 1:
            return [f"{traces.faces} faces were seen; the largest at the start was measured. face=1 is the leftmost."]
        return []


def _stitched(readings: Sequence[Reading], sample_rate: float) -> tuple[Floats, Floats]:
    """The windows' waves on one time axis; where windows overlap, the later one's."""
    starts = [round(reading.window.start_s * sample_rate) for reading in readings]
    pulse = np.full(starts[-1] + len(readings[-1].pulse) if readings else 0, np.nan, np.float32)
    for start, reading in zip(starts, readings, strict=True):
        pulse[start : start + len(reading.pulse)] = reading.pulse
    return np.arange(len(pulse)) / sample_rate, pulse
