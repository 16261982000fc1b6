import gc
import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

import soundtex
from soundtex.analyses.descriptors import noise_statistics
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


def empty_caches():
    """Forget the filters and statistics that the models keep from one sound to the next."""
    noise_statistics.cache_clear()
    for name, module in list(sys.modules.items()):
        if name.startswith("soundtex_core."):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


@pytest.fixture
def use_kernels(monkeypatch):
    """Give a function that switches to the named kernels, or for "" to the fastest.

    Each rounds in its own way, so what one has cached must not reach another, or a later test.
    """
    usual = os.environ.get(compiled.VARIABLE, "")

    def switch(name):
        before = compiled.kernels()
        monkeypatch.setenv(compiled.VARIABLE, name)
        if compiled.kernels() is not before:
            empty_caches()

    yield switch
    switch(usual)


@pytest.fixture
def extension(use_kernels):
    """Use the fastest compiled kernels, or skip the test if there are none."""
    use_kernels("")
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
