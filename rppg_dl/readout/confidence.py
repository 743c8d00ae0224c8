"""How likely a window's rate is to be right."""

import math
from typing import NamedTuple

TOLERANCE_BPM = 5.0
RELIABLE_AT = 0.8
DISCREDITED = 0.3
"""The most confidence that a rate gets when something else explains it better."""
RARE_BELOW_BPM, USUAL_FROM_BPM, RARE_ODDS = 44.0, 50.0, 1 / 3
MIN_RELIABLE_WINDOW_S = 3.0
MIN_RELIABLE_COVERAGE = 0.85
"""The share of a window in which the face must be seen."""


class Calibration(NamedTuple):
    """Logistic weights, one for each term of `evidence`, for the chance of being within `TOLERANCE_BPM`.

    The defaults serve the models that have no belief of their own; scripts/calibrate_signal_quality.py fits them.
    """

    bias: float = 0.17
    purity: float = 1.38
    length: float = 1.33
    belief: float = 0.0

    def confidence(self, terms: tuple[float, ...]) -> float:
        score = sum(weight * term for weight, term in zip(self, terms, strict=True))
        return (1 + math.tanh(score / 2)) / 2


def evidence(share: float, seconds: float, belief: float) -> tuple[float, ...]:
    """The terms behind a confidence: the rate's share of the spectrum, the window's length, and the model's belief."""
    return 1.0, _logit(share), math.log(min(seconds, 30) / 10), _logit(belief)


def allow_for_rarity(confidence: float, bpm: float) -> float:
    """Lowers the odds of a very slow rate. Simulation has many, life has few, and sway and breathing pose as them."""
    rarity = min(max((USUAL_FROM_BPM - bpm) / (USUAL_FROM_BPM - RARE_BELOW_BPM), 0), 1)
    weight = RARE_ODDS**rarity
    return confidence * weight / (confidence * weight + 1 - confidence)


def _logit(probability: float) -> float:
    bounded = min(max(probability, 0.001), 0.999)
    return math.log(bounded / (1 - bounded))
