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


@pytest.fixture
def cluster_commands(library, store, tmp_path):
    """A command line for every command that takes `--cluster`."""
    a, b, out = library / "a/s0.wav", library / "b/s1.wav", tmp_path / "out"
    workflow = recipe(tmp_path / "w.toml", "", {"a": 'impose = ["subband_var"]'}, ["convergence"])
    arguments = {
        "demo": [out / "demo"],
        "analyze": [library, out / "s.zarr"],
        "synthesize": [store, out / "made"],
        "morph": [a, b, out / "morph"],
        "compare": [a, b],
        "distance": [library, a],
        "similar": [store, "a/s0.wav"],
        "label": [store, "--by", "label"],
        "report": [store, out / "report"],
        "run": [workflow, "--corpus", library, "--out", out / "run"],
    }
    return [
        [name, *arguments.get(name, [store])]
        for name, command in get_command(app).commands.items()
        if any("--cluster" in parameter.opts for parameter in command.params)
    ]
