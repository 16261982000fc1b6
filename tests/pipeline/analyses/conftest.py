import pytest

import soundtex
from tests.corpora import write_corpus


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    home = tmp_path_factory.mktemp("corpus")
    soundtex.analyze(write_corpus(home), home / "store.zarr", progress=False)
    return home / "store.zarr"


@pytest.fixture(scope="module")
def corpus(path):
    return soundtex.open_store(path)


@pytest.fixture(scope="module")
def usable(corpus):
    return corpus.isel(sound=corpus.status.values == "ok").load()
