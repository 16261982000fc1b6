import pytest
from hypothesis import HealthCheck, settings

import soundtex
from tests import sounds

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def library(tmp_path):
    """a/s0.wav, b/s1.wav and a/s2.wav."""
    return sounds.library(tmp_path / "library")


@pytest.fixture
def store(library, tmp_path):
    soundtex.analyze(library, tmp_path / "store.zarr")
    return tmp_path / "store.zarr"


@pytest.fixture(scope="session")
def client():
    from soundtex.execution.local_cluster import local_client

    with local_client(2) as client:
        yield client
