"""Rhythms in the light or in the head's motion that can pass for a pulse.

A codec turns a strong rhythm into overtones, and folds them against its own frame pattern. What is left on the skin is
as weak and as coloured as a pulse, so it has to be recognised by its source.
"""

import numpy as np

from rppg_dl.face.backend import Floats
from rppg_dl.readout.confidence import TOLERANCE_BPM
from rppg_dl.readout.predictor import Arrays
from rppg_dl.readout.spectrum import Spectrum
from rppg_dl.traces.kinds import pose

STEADY_SHARES = {4.0: 0.9, 10.0: 0.6}
"""By a window's seconds, how much of a series must lie in one rhythm. In a short one, even noise looks steady."""
MIN_FLICKER = 0.003
MIN_SWING = 0.005
"""Face widths or radians: more than the heartbeat itself moves the head."""


def is_impostor(bpm: float, traces: Arrays, sample_rate: float) -> bool:
    """Whether a window's (samples, ...) traces discredit its rate. Only those that the model asked for are used."""
    if "background" in traces and "regions" in traces:
        skin, room = (np.log(traces[name].sum(-1).clip(min=1)) for name in ("regions", "background"))
        if lamp := _rhythm(skin.mean(1), MIN_FLICKER, sample_rate):
            rhythms = (_rhythm(patch, MIN_FLICKER / 2, sample_rate) for patch in room.T)
            if any(rhythm and abs(rhythm - lamp) < TOLERANCE_BPM for rhythm in rhythms):
                return True
    if "pose" in traces:
        head = traces["pose"]
        shifts = head[:, : pose.WIDTH + 1] / max(head[:, pose.WIDTH].mean(), 1)
        for series in np.column_stack([shifts, head[:, pose.ROLL : pose.PITCH + 1]]).T:
            rhythm = _rhythm(series, MIN_SWING, sample_rate)
            if rhythm and any(abs(bpm - order * rhythm) < TOLERANCE_BPM for order in (1, 2, 3)):
                return True
    return False


def _rhythm(series: Floats, min_amplitude: float, sample_rate: float) -> float | None:
    """The rate in bpm of a steady oscillation of at least this amplitude, if there is one."""
    if series.std() < min_amplitude / 2:
        return None
    spectrum = Spectrum.of(series.astype(np.float64), sample_rate)
    bpm = spectrum.peak()
    # A sine's amplitude is its Hann-windowed peak over a quarter of the samples.
    amplitude = np.sqrt(np.interp(bpm, spectrum.bpm, spectrum.power)) / (len(series) / 4)
    steady = spectrum.share(bpm) >= np.interp(spectrum.seconds, list(STEADY_SHARES), list(STEADY_SHARES.values()))
    return bpm if steady and amplitude >= min_amplitude else None
