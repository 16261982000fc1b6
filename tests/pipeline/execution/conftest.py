import pytest

import soundtex
from tests.sounds import texture, write


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A manifest with a few seconds of work, beside `calm.zarr` from an undisturbed run."""
    home = tmp_path_factory.mktemp("job")
    write(home / "a.wav", texture(30))
    (home / "m.csv").write_text(
        "path,offset,duration\n" + "".join(f"a.wav,{i / 20},4\n" for i in range(300))
    )
    soundtex.analyze(home / "m.csv", home / "calm.zarr", workers=0)
    return home / "m.csv"
