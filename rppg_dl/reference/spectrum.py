"""The spectral peak of a pulse wave."""

import numpy as np
from scipy import fft, signal

from rppg_dl.reference.assessment import HIGHEST_BPM, LOWEST_BPM, Floats

RESOLUTION_BPM = 0.1
HARMONIC_TOLERANCE = 0.1
MIN_FUNDAMENTAL_POWER = 0.1


def spectral_rate(wave: Floats, hz: float, beat_bpm: float) -> float:
    """The highest peak under a Hann window in bpm, or the fundamental where that peak is a harmonic of the beats."""
    size = fft.next_fast_len(max(2 * len(wave), round(60 * hz / RESOLUTION_BPM)), real=True)
    power = np.abs(fft.rfft((wave - wave.mean()) * signal.windows.hann(len(wave), sym=False), size)) ** 2
    peaks = signal.find_peaks(power)[0]
    bpm = 60 * hz * peaks / size
    in_band = (bpm >= LOWEST_BPM) & (bpm <= HIGHEST_BPM)
    if not in_band.any():
        return np.nan
    bpm, power = bpm[in_band], power[peaks[in_band]]
    highest = bpm[power.argmax()]
    if any(abs(highest / (order * beat_bpm) - 1) <= HARMONIC_TOLERANCE for order in (2, 3)):
        candidates = power * (np.abs(bpm / beat_bpm - 1) <= HARMONIC_TOLERANCE)
        if candidates.max() >= MIN_FUNDAMENTAL_POWER * power.max():
            return float(bpm[candidates.argmax()])
    return float(highest)
