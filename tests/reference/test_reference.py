import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rppg_dl.errors import RppgError
from rppg_dl.reference import KINDS, Exclusion, Reference

TIMES = np.arange(0, 40, 1 / 60)


def ppg(bpm, times=TIMES, overtone=0.4):
    phase = 2 * np.pi * np.cumsum(np.gradient(times) * bpm / 60)
    return np.sin(phase) + overtone * np.sin(2 * phase)


def ecg(bpm, times):
    period = 60 / bpm
    since = times % period - 0.2 * period
    return np.exp(-((since / 0.012) ** 2)) + 0.6 * np.exp(-(((since - 0.25 * period**0.5) / 0.05) ** 2))


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def rates(reference, window, length=40):
    return np.array([reference.rate(start, start + window) for start in range(0, length - window + 1, window)])


@pytest.mark.parametrize("bpm", [40, 55, 72, 130, 190, 240])
@pytest.mark.parametrize("hz", [20, 60, 1000])
def test_pulse_waves_in_every_window_length(bpm, hz):
    times = np.arange(0, 40, 1 / hz)
    wave = 90 + ppg(bpm, times) + 0.03 * noise(len(times)) + np.sin(2 * np.pi * 0.2 * times)
    reference = Reference("pressure", times, wave)
    assert rates(reference, 1) == pytest.approx(bpm, rel=0.05)
    assert rates(reference, 4) == pytest.approx(bpm, abs=1.5)
    for window in (10, 30, 40):
        assert rates(reference, window) == pytest.approx(bpm, abs=0.3)


@pytest.mark.parametrize("bpm", [40, 72, 150, 240])
@pytest.mark.parametrize("sign", [1, -1])
def test_ecg_with_tall_t_waves_hum_and_drift(bpm, sign):
    times = np.arange(0, 40, 1 / 256)
    wave = sign * ecg(bpm, times) + 0.3 * np.sin(2 * np.pi * 50 * times) + 3 * np.sin(times) + 0.02 * noise(len(times))
    reference = Reference("ecg", times, wave)
    assert rates(reference, 1) == pytest.approx(bpm, rel=0.02)
    assert rates(reference, 10) == pytest.approx(bpm, abs=0.5)
    assert reference.pulse(times) is None


def test_the_rate_is_the_hann_peak_rather_than_the_mean_of_the_beats():
    wave = ppg(np.where(np.abs(TIMES - 15) < 3, 84, 76))
    hz, power = signal.periodogram(wave[600:1200], 60, window="hann", nfft=2**16)
    assert 60 * hz[power.argmax()] > 82.5
    assert Reference("ppg", TIMES, wave).rate(10, 20) == pytest.approx(60 * hz[power.argmax()], abs=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_harmonic_above_the_fundamental_does_not_double_the_rate(sign):
    reference = Reference("ppg", TIMES, sign * ppg(55, overtone=1.3))
    assert rates(reference, 10) == pytest.approx(55, abs=0.3)
    assert rates(reference, 1) == pytest.approx(55, abs=2)


def test_short_windows_follow_a_changing_rate():
    assert rates(Reference("ppg", TIMES, ppg(60 + 2 * TIMES)), 1)[2:] == pytest.approx(61 + 2 * np.arange(2, 40), abs=2)


def test_a_long_window_keeps_the_peak_of_its_steadiest_stretch():
    assert Reference("ppg", TIMES, ppg(np.minimum(80 + 2.5 * TIMES, 120))).rate(0, 40) == pytest.approx(120, abs=1)


def test_a_sensor_does_not_overrule_spectrum_and_beats():
    assert Reference("ppg", TIMES, ppg(72), sensor=np.full_like(TIMES, 110)).rate(0, 10) == pytest.approx(72, abs=0.3)


def test_a_sensor_does_not_settle_a_dispute_between_spectrum_and_clean_beats():
    wave = ppg(np.where(np.abs(TIMES - 15) < 2.7, 100, 80))
    reference = Reference("ppg", TIMES, wave, sensor=np.full_like(TIMES, 100))
    assert reference.assess(10, 20).reason is Exclusion.DISAGREEMENT


@pytest.mark.parametrize(("sensor", "expected"), [(73, 72), (90, np.nan), (np.nan, np.nan)])
def test_a_sensor_stands_in_for_beats_that_an_artefact_hides(sensor, expected):
    wave = np.where((TIMES > 10) & (TIMES < 14), noise(len(TIMES)), ppg(72))
    reference = Reference("ppg", TIMES, wave, sensor=np.full_like(TIMES, sensor))
    assert reference.rate(10, 20) == pytest.approx(expected, abs=1, nan_ok=True)


@pytest.mark.parametrize("kind", ["ppg", "ecg"])
@pytest.mark.parametrize("window", [1, 4, 10])
def test_noise_has_no_rate(kind, window):
    times = np.arange(0, 120, 1 / 128)
    for wave in (noise(len(times)), noise(len(times)).cumsum()):
        assert np.isnan(rates(Reference(kind, times, wave), window, 120)).all()


def test_exclusions_have_causes():
    wave = ppg(72)
    wave[(TIMES > 12) & (TIMES < 17)] = 0.5
    wave[(TIMES > 22) & (TIMES < 25)] = np.nan
    reference = Reference("ppg", TIMES, wave)
    reasons = [reference.assess(start, start + 10).reason for start in (0, 10, 20, 30, 35)]
    assert reasons == [None, "flat", "not_covered", None, "not_covered"]
    assert reference.flat_share == pytest.approx(5 / 40, abs=0.01)
    assert Reference("ppg", TIMES, ppg(33, overtone=0.1)).assess(10, 20).reason is Exclusion.IMPLAUSIBLE
    assert Reference("ppg", TIMES, 0 * TIMES).assess(0, 10).reason is Exclusion.FLAT


def test_a_rate_series_is_averaged_over_time_without_its_faults():
    reference = Reference("rate", np.arange(30), [60] * 10 + [80] * 5 + [0] + [80] * 4 + [255] * 10)
    assert reference.rate(4.5, 14.5) == pytest.approx(70)
    assert reference.assess(14, 18).reason is Exclusion.IMPLAUSIBLE
    assert reference.rate(8.5, 19.5) == pytest.approx(78)
    assert reference.assess(20, 29).reason is Exclusion.IMPLAUSIBLE
    assert reference.assess(28, 38).reason is Exclusion.NOT_COVERED
    assert reference.pulse([1.0]) is None


def test_a_single_rate_holds_throughout():
    reference = Reference("rate", None, 72)
    assert (reference.rate(500, 510), reference.duration, reference.digest()) == (72, np.inf, None)


def test_the_pulse_keeps_its_phase_and_is_unknown_outside_the_labels():
    reference = Reference("ppg", TIMES + 2, 500 + 40 * np.sin(2 * np.pi * 1.2 * TIMES))
    times = np.arange(6, 38, 1 / 25)
    assert reference.pulse(times) == pytest.approx(2**0.5 * np.sin(2 * np.pi * 1.2 * (times - 2)), abs=0.06)
    assert np.isnan(reference.pulse([1.9, 42.1])).all()


def test_digests_find_copies_and_references_survive_pickling():
    reference = Reference("ppg", TIMES, ppg(72), sensor=np.full_like(TIMES, 72))
    assert (
        reference.digest() == Reference("ppg", TIMES + 1, ppg(72)).digest() != Reference("ppg", TIMES, ppg(73)).digest()
    )
    assert reference.rate(0, 10) == pickle.loads(pickle.dumps(reference)).rate(0, 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("pgg", TIMES, TIMES), "Did you mean ppg"),
        (("ppg", TIMES[1:], TIMES), "one time for each value"),
        (("ppg", TIMES, TIMES * np.nan), "no numbers"),
        (("ppg", TIMES / 1000, TIMES), "too short"),
        (("ppg", TIMES * 1e6, TIMES), "12 hours"),
    ],
)
def test_bad_labels_are_refused(arguments, message):
    with pytest.raises(RppgError, match=message):
        Reference(*arguments)


@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from(KINDS),
    st.lists(st.tuples(st.floats(-0.05, 0.3), st.floats(-1e9, 1e9) | st.just(np.nan)), min_size=20, max_size=200),
    st.floats(-1, 5),
    st.floats(0, 12),
)
def test_any_samples_give_a_plausible_rate_or_a_reason(kind, samples, start, length):
    steps, values = np.array(samples).T
    reference = Reference(kind, np.r_[-2, -1, steps.cumsum()], np.r_[0, 1, values])
    bpm, reason = reference.assess(start, start + length)
    assert 39 <= bpm <= 246 if reason is None else np.isnan(bpm)
