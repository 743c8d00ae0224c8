from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

REAL_VIDEOS = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_videos():
    if not REAL_VIDEOS.is_dir():
        pytest.skip("needs real videos, which cannot be distributed")
    return REAL_VIDEOS
