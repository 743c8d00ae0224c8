"""Keeps traces on disk, keyed by the video's content and every setting that shapes them."""

import zipfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rppg_dl.face.backend import Backend
from rppg_dl.face.tracking import TrackingSettings
from rppg_dl.files import atomic_path, digest
from rppg_dl.traces.extraction import extract
from rppg_dl.traces.kinds.base import Trace
from rppg_dl.traces.series import Traces
from rppg_dl.video import Video

FORMAT_VERSION = 1


class TraceCache:
    """One checksummed file per video and kind of trace, so that a new model costs only the kinds that are new.

    Files appear whole or not at all, so runs can share a cache and be killed at any time.
    """

    def __init__(self, folder: Path, tracking: TrackingSettings | None = None) -> None:
        self.folder = folder.expanduser() / f"traces-v{FORMAT_VERSION}"
        self.tracking = tracking or TrackingSettings()

    def load(self, video: Video, kinds: Iterable[Trace]) -> Traces | None:
        """The traces, if every kind is there and intact."""
        found = self._read(video.fingerprint(), kinds)
        return None if None in found.values() else _merge(found)

    def get(
        self,
        video: Video,
        kinds: Iterable[Trace],
        backend: Backend,
        progress: Callable[[float], None] = lambda seconds: None,
    ) -> Traces:
        """The traces, after extracting and storing the kinds that are missing or damaged."""
        fingerprint = video.fingerprint()
        found = self._read(fingerprint, kinds)
        if missing := [kind for kind, traces in found.items() if traces is None]:
            fresh = extract(video, missing, backend, self.tracking, progress)
            for kind in missing:
                found[kind] = replace(fresh, series={kind: fresh[kind]})
                _write(self._path(fingerprint, kind), fresh, kind)
        return _merge(found)

    def _path(self, fingerprint: str, kind: Trace) -> Path:
        return self.folder / fingerprint / f"{kind.name}-{digest(kind, kind.version, self.tracking)}.npz"

    def _read(self, fingerprint: str, kinds: Iterable[Trace]) -> dict[Trace, Traces | None]:
        return {kind: _read(self._path(fingerprint, kind), kind) for kind in kinds}


def _merge(found: dict[Trace, Traces | None]) -> Traces:
    parts = [traces for traces in found.values() if traces is not None]
    return replace(parts[0], series={kind: values for part in parts for kind, values in part.series.items()})


def _write(path: Path, traces: Traces, kind: Trace) -> None:
    with atomic_path(path) as temporary:
        np.savez(
            temporary,
            times=traces.times,
            present=traces.present,
            values=traces[kind],
            faces=traces.faces,
            warnings=np.array(traces.warnings, dtype=str),
        )


def _read(path: Path, kind: Trace) -> Traces | None:
    try:
        with path.open("rb") as handle, np.load(handle) as file:
            warnings = tuple(file["warnings"].tolist())
            return Traces(file["times"], file["present"], {kind: file["values"]}, int(file["faces"]), warnings)
    except (OSError, EOFError, KeyError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return None
