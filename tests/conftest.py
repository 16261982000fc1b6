import gc
import signal

import pytest
from hypothesis import HealthCheck, settings

import soundtex
from soundtex.execution.pool import Pool
from soundtex_core import compiled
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

# A shell's background job ignores Ctrl-C, and the programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

gc.set_threshold(100_000)  # as the program does: imports make many objects and little garbage


@pytest.fixture
def extension(monkeypatch):
    """Use the fastest compiled kernels, or skip the test if there are none."""
    monkeypatch.delenv(compiled.VARIABLE, raising=False)
    if not compiled.kernels():
        pytest.skip(compiled.describe())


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
    """Not Dask's default one, which other tests would then use."""
    with Pool(2, None, "local") as pool:
        client = pool._opened().client
        client.wait_for_workers(2)
        yield client
