"""Turns a container's timestamps into a clock that starts at zero and only moves forward."""

MAX_GAP_S = 600.0
MAX_REPEATS = 3


class Clock:
    """Keeps real gaps, skips repeated stamps, and bridges missing stamps and restarts by the nominal frame period."""

    def __init__(self, nominal_fps: float | None) -> None:
        self.period = 1 / nominal_fps if nominal_fps else None
        self.time: float | None = None
        self.stamp: float | None = None
        self.repeats = 0

    def tick(self, stamp: float | None) -> float | None:
        """The time in seconds of a frame with this stamp, or None if it adds no new instant."""
        previous, self.stamp = self.stamp, stamp
        if self.time is None:
            self.time = 0.0
            return self.time
        step = None if stamp is None or previous is None else stamp - previous
        self.repeats = self.repeats + 1 if step == 0 else 0
        if step is not None and 0 < step <= MAX_GAP_S:
            self.time += step
        elif self.period is None or 0 < self.repeats <= MAX_REPEATS:
            return None
        else:
            self.time += self.period
        return self.time
