"""Every docstring's examples run, and every public function is explained.

An example starts with nothing imported, in a folder that has `recordings/rain/1.wav` to `3.wav`,
the same under `recordings/wind`, and their store, `library.zarr`. Each sound is 3 s at 20 kHz.
"""

import ast
import dataclasses
import doctest
import inspect
import re
import shutil

import numpy as np
import pytest

import soundtex
from soundtex import demo_sounds
from tests.sounds import REPOSITORY, write

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PUBLIC = [name for name in soundtex.__all__ if name[0] != "_"]


def docstrings_with_examples():
    for file in sorted(f for top in ("core", "pipeline") for f in (REPOSITORY / top).rglob("*.py")):
        if ">>>" not in (source := file.read_text("utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if documented and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{file.parent.name}.{file.stem}.{getattr(node, 'name', 'module')}"
                line = node.body[0].lineno - 1
                test = doctest.DocTestParser().get_doctest(text, {}, name, str(file), line)
                yield pytest.param(test, id=name)


@pytest.fixture(scope="module")
def examples_folder(tmp_path_factory):
    """Where examples run, and a copy to restore it from: the store records its place."""
    folder = tmp_path_factory.mktemp("examples") / "here"
    for make in (demo_sounds.rain, demo_sounds.wind):
        for take in (1, 2, 3):
            audio = make(np.random.default_rng(take), take / 4)[: 3 * demo_sounds.RATE]
            write(folder / f"recordings/{make.__name__}/{take}.wav", 0.04 * audio / audio.std())
    soundtex.analyze(folder / "recordings", folder / "library.zarr", workers=0, progress=False)
    return folder, shutil.copytree(folder, folder.with_name("untouched"))


@pytest.mark.slow
@pytest.mark.parametrize("example", list(docstrings_with_examples()))
def test_the_example_runs(example, examples_folder, monkeypatch):
    if "soundtex.torch" in example.docstring:
        pytest.importorskip("torch", reason="PyTorch is not installed")
    folder, untouched = examples_folder
    shutil.rmtree(folder)
    monkeypatch.chdir(shutil.copytree(untouched, folder))
    report = []
    result = doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(example, out=report.append)
    assert not result.failed, "".join(report)
    assert result.attempted, "every line is skipped"


def sections(docstring):
    """The text under each numpydoc heading."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring or "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def explained(section):
    """The names that have an indented explanation, such as both of `offset, duration : float`."""
    entries = re.findall(r"^(\w[\w, ]*?)(?: :.*)?\n +\S", section, re.M)
    return {name.strip() for entry in entries for name in entry.split(",")}


def gaps(value):
    found = sections(inspect.getdoc(value))
    if dataclasses.is_dataclass(value):
        names, heading, needed = {f.name for f in dataclasses.fields(value)}, "Attributes", []
    elif inspect.isfunction(value):
        signature = inspect.signature(value)
        names, heading = set(signature.parameters), "Parameters"
        needed = ["Returns"] * (signature.return_annotation is not None and "Yields" not in found)
        needed += ["Examples"]
    else:
        return [] if value.__doc__ else ["no docstring"]
    documented = explained(found.get(heading, ""))
    if heading == "Parameters":
        documented |= explained(found.get("Other Parameters", ""))
    return [
        *(f"{name} is not under {heading}" for name in sorted(names - documented)),
        *(f"{name} is under {heading}, but unknown" for name in sorted(documented - names)),
        *(f"no {title}" for title in needed if title not in found),
        *["no example uses it"] * ("Examples" in found and value.__name__ not in found["Examples"]),
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_each_parameter_and_has_an_example(name):
    assert not gaps(getattr(soundtex, name))


def test_gaps_are_found():
    def scale(audio, gain, *, clip=False) -> float:
        """Scale a sound.

        Parameters
        ----------
        audio, level : float
            Explained.
        gain : float
        """

    assert gaps(scale) == [
        "clip is not under Parameters",
        "gain is not under Parameters",
        "level is under Parameters, but unknown",
        "no Returns",
        "no Examples",
    ]
