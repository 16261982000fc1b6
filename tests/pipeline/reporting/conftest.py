import pytest

import soundtex
from tests.corpora import write_corpus


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """A folder with eight recordings and their `store.zarr`."""
    home = tmp_path_factory.mktemp("corpus")
    soundtex.analyze(write_corpus(home), home / "store.zarr")
    return home
