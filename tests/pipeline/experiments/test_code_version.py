import shutil

import pytest

from soundtex.batches.analysis.run import analyze_catalogue
from soundtex.batches.synthesis.tasks import make_wav
from soundtex.experiments import code_version
from soundtex.experiments.stimuli import cut
from soundtex_core import compiled
from soundtex_core.presets import preset

STEPS = {
    "store": (analyze_catalogue, preset("mcdermott2011")),
    "auditory": (make_wav, preset("mcdermott2011")),
    "convolutional": (make_wav, preset("caracalla-ri")),
    "stimuli": (cut,),
}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    home = tmp_path_factory.mktemp("sources")
    for name, folder in code_version.PACKAGES.items():
        shutil.copytree(folder, home / name, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
    return home


@pytest.fixture
def versions(sources, monkeypatch):
    """Give a function that finds each step's version in the copy, with one file made longer."""
    packages, read = {name: sources / name for name in code_version.PACKAGES}, code_version._read

    def forget():
        code_version._digest.cache_clear()
        code_version._source.cache_clear()

    def find(file=None, text=""):
        forget()
        path = sources / (file or "soundtex/version.py")
        original = path.read_bytes()
        path.write_bytes(original + text.encode())
        # Only the edited folder is read again, to save time.
        fresh = lambda f: (read.__wrapped__ if f.parent == path.parent else read)(f)  # noqa: E731
        monkeypatch.setattr(code_version, "_read", fresh)
        found = {name: code_version.code_version(*step) for name, step in STEPS.items()}
        path.write_bytes(original)
        return found

    monkeypatch.setattr(code_version, "PACKAGES", packages)
    yield find
    forget()


@pytest.mark.parametrize(
    ("file", "text", "changed"),
    [
        ("soundtex_core/synthesis/lbfgs.py", "\n\n# A comment.\n", ""),
        ("soundtex/figures/conditions.py", "x = 1", ""),
        ("soundtex/experiments/page.py", "x = 1", ""),
        ("soundtex/version.py", "__version__ = '99'", ""),
        ("soundtex/experiments/stimuli.py", "RMS = 1", "stimuli"),
        ("soundtex_core/convolutional/model.py", "x = 1", "convolutional stimuli"),
        ("soundtex_core/auditory/settings.py", "RMS = 1", "store auditory stimuli"),
        ("soundtex_core/compiled/fft.h", "int x;", " ".join(STEPS)),
        ("soundtex/sources/recordings.py", "x = 1", " ".join(STEPS)),
    ],
)
def test_an_edit_changes_the_version_of_what_it_could_change(versions, file, text, changed):
    before, after = versions(), versions(file, text)
    assert [name for name in STEPS if before[name] != after[name]] == changed.split()


def test_docstrings_do_not_count(tmp_path):
    def version(name, docstring, value):
        (tmp_path / name).write_text(f"class A:\n def f():\n  {docstring}\n  return {value}")
        return code_version._read(tmp_path / name)[0]

    assert version("a.py", "'One.'", 1) == version("b.py", "", 1) != version("c.py", "'One.'", 2)


def test_another_numpy_changes_every_version(versions, monkeypatch):
    before = versions()
    monkeypatch.setattr(code_version, "_libraries", lambda: ["99"])
    assert not set(versions().values()) & set(before.values())


@pytest.mark.skipif(compiled.kernels() is None, reason="needs the compiled kernels")
def test_work_of_the_compiled_kernels_is_not_taken_for_numpys(use_kernels):
    before = code_version.code_version(*STEPS["auditory"])
    use_kernels("numpy")
    assert code_version.code_version(*STEPS["auditory"]) != before
