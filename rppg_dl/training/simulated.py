"""A datamodule that needs no data: every batch is freshly simulated."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path

import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset, Sampler

from rppg_dl.errors import RppgError
from rppg_dl.evaluation.workers import attempt_all, default_workers
from rppg_dl.face.networks import TorchBackend
from rppg_dl.files import digest
from rppg_dl.models import Learner
from rppg_dl.models.base import Batch
from rppg_dl.progress import progress_bar
from rppg_dl.simulation.traces import RenderedClips, simulate_batch, training_scene
from rppg_dl.simulation.traces.rendered import KINDS
from rppg_dl.simulation.traces.stage import SAMPLE_RATE
from rppg_dl.simulation.video import SimulatedVideo
from rppg_dl.traces import TraceCache, Traces

HELD_OUT_EVERY = 8
"""One rendered clip in this many is kept for validation."""
VALIDATION_REGIONS = 40


class SimulatedDataModule(LightningDataModule):
    """A batch depends on the seed and its number alone, so a resumed run sees what an unbroken one would.

    Args:
        regions: per training clip. Fewer than a real face has, which is quicker and harder.
        rendered_clips: how many videos to render, encode and track; `root` and `cache_dir` keep them.
        rendered_every: one batch in this many is built on those.
    """

    def __init__(
        self,
        model: Learner,
        seed: int,
        batch_size: int,
        regions: int,
        batches_per_epoch: int,
        val_batches: int,
        rendered_clips: int,
        rendered_every: int,
        root: str,
        cache_dir: str,
        num_workers: int = 0,
    ) -> None:
        super().__init__()
        if not set(model.needs) <= set(KINDS) or model.sample_rate != SAMPLE_RATE:
            raise RppgError(f"The trace simulator cannot feed {model.name}. Use datamodule=recordings.")
        if 0 < rendered_clips < 2:
            raise RppgError("datamodule.rendered_clips must be 0, or 2 or more: one is needed for validation.")
        self.seed, self.batch_size, self.regions, self.num_workers = seed, batch_size, regions, num_workers
        self.length = round(model.example_s * SAMPLE_RATE)
        self.batches_per_epoch, self.val_batches, self.rendered_every = batches_per_epoch, val_batches, rendered_every
        self.videos = [SimulatedVideo(training_scene(index), Path(root)) for index in range(rendered_clips)]
        self.cache = TraceCache(Path(cache_dir))

    def prepare_data(self) -> None:
        missing = [video for video in self.videos if self.cache.load(video, KINDS) is None]
        with progress_bar() as bar:
            attempts = attempt_all(partial(_traces, self.cache), missing, default_workers())
            for video, problem in bar.track(attempts, len(missing), description="Rendering"):
                if problem:
                    raise RppgError(f"Could not render {video.name}: {problem}")

    def train_dataloader(self) -> DataLoader[Batch]:
        assert self.trainer is not None
        trainer = self.trainer
        batches = self._batches(f"train {trainer.global_rank}", self.regions, self.length, held_out=False)
        numbers = _Numbers(self.batches_per_epoch, lambda: trainer.current_epoch)
        return DataLoader(batches, batch_size=None, sampler=numbers, num_workers=self.num_workers)

    def val_dataloader(self) -> DataLoader[Batch]:
        return DataLoader(self.held_out, batch_size=None, sampler=range(self.val_batches), num_workers=self.num_workers)

    @cached_property
    def held_out(self) -> Dataset[Batch]:
        """Batches nearer to real use, with more regions and seconds."""
        return self._batches("val", VALIDATION_REGIONS, self.length * 3 // 2, held_out=True)

    def _batches(self, purpose: str, regions: int, length: int, *, held_out: bool) -> "_Batches":
        videos = [video for i, video in enumerate(self.videos) if (i % HELD_OUT_EVERY == 0) == held_out]
        rendered = (
            RenderedClips.of([v.scene for v in videos], [_traces(self.cache, v) for v in videos]) if videos else None
        )
        make = partial(simulate_batch, clips=self.batch_size, regions=regions, length=length)
        return _Batches(make, f"{self.seed} {purpose}", rendered, self.rendered_every)


def _traces(cache: TraceCache, video: SimulatedVideo) -> Traces:
    return cache.get(video, KINDS, TorchBackend())


class _Batches(Dataset[Batch]):
    def __init__(self, make: Callable[..., Batch], stream: str, rendered: RenderedClips | None, every: int) -> None:
        self.make, self.stream, self.rendered, self.every = make, stream, rendered, every

    def __getitem__(self, number: int) -> Batch:
        with torch.autocast("cpu", enabled=False):
            rendered = self.rendered if number % self.every == 0 else None
            return self.make(int(digest(self.stream, number)[:8], 16), rendered=rendered)


class _Numbers(Sampler[int]):
    """Counts on from one epoch to the next."""

    def __init__(self, count: int, epoch: Callable[[], int]) -> None:
        self.count, self.epoch = count, epoch

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[int]:
        first = self.epoch() * self.count
        yield from range(first, first + self.count)
