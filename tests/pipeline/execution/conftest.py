import pytest
from typer.main import get_command

import soundtex
from soundtex.cli.app import app
from tests.experiments import recipe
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


SLOWED = """
import os, time
from soundtex.execution import tasks

def slowly(*arguments, usual=tasks.watched):
    if os.path.exists(__file__ + ".on"):
        time.sleep({seconds})
    return usual(*arguments)

tasks.watched = slowly
"""


@pytest.fixture
def slowed(tmp_path):
    """Gives a Dask preload that makes each sound take so many seconds, and a function to end that.

    So a run lasts for as long as a test needs, and takes no more of the processor.
    """

    def preload(seconds):
        (tmp_path / "slowed.py").write_text(SLOWED.format(seconds=seconds))
        (tmp_path / "slowed.py.on").touch()
        return tmp_path / "slowed.py", (tmp_path / "slowed.py.on").unlink

    return preload


@pytest.fixture
def cluster_commands(library, store, tmp_path):
    """A command line for every command that takes `--cluster`."""
    a, b, out = library / "a/s0.wav", library / "b/s1.wav", tmp_path / "out"
    workflow = recipe(tmp_path / "w.toml", "", {"a": ""}, analyses=())
    arguments = {
        "demo": [out / "demo"],
        "analyze": [library, out / "s.zarr"],
        "synthesize": [store, out / "made"],
        "morph": [a, b, out / "morph"],
        "compare": [a, b],
        "distance": [library, a],
        "similar": [store, "a/s0.wav"],
        "report": [store, out / "report"],
        "run": [workflow, "--corpus", library, "--out", out / "run"],
    }
    return [
        [name, *arguments.get(name, [store])]
        for name, command in get_command(app).commands.items()
        if any("--cluster" in parameter.opts for parameter in command.params)
    ]
