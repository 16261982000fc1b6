"""What each release offered and wrote. To make a release's two files, with that release installed:

    python -m tests.compatibility.fixtures COMMIT

Never do that with a later commit: the files are what later ones are held to.
"""

import contextlib
import io
import json
import os
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import soundtex
from tests.compatibility import interface
from tests.sounds import texture, write

RELEASES = {"42123a7": "0.1.0", "fd9aba5": "0.2.0"}
FOLDER = Path(__file__).resolve().parent
HOME, TEXT = b"@HOME@", (".json", ".html")  # in such files, for the folder that they are put in
MTIME = "SOUNDTEX.mtime_ns"  # a store compares nanoseconds, which tarfile would round

MANIFEST = """id,path,label,height_m,note
steady-0,sounds/steady/0.wav,steady,1.5,Zoë's
steady-1,sounds/steady/1.wav,steady,2,
pulsing-2,sounds/pulsing/2.wav,pulsing,,"far, faint"
pulsing-3,sounds/pulsing/3.wav,pulsing,0.25,near
empty,sounds/empty.wav,steady,3,
"""
RECIPE = """title = "A trial"
analyses = ["listener", "convergence"]
seconds = 1

[stimuli]
seconds = 0.25

[test]
kind = "rating"
reference = "original"
gap_seconds = 0

[[conditions]]
name = "original"
kind = "original"

[[conditions]]
name = "variance"
impose = ["env_var"]
"""
RATINGS = {"steady": 6, "pulsing": 3}  # what the scripted participant answers
QUIET = {"workers": 0, "progress": False}

# The jobs that wrote each folder. Called again, they should find nothing to do.
JOBS = {
    "library.zarr": lambda: soundtex.analyze("library.csv", "library.zarr", **QUIET),
    "segments.zarr": lambda: soundtex.analyze(
        "sounds/steady", "segments.zarr", model="toolbox", segment=0.5, **QUIET
    ),
    "synthetic": lambda seeds=1: soundtex.synthesize_batch(
        "library.zarr", "synthetic", seeds=seeds, seconds=0.5, where="height_m >= 1.5", **QUIET
    ),
    "run": lambda: soundtex.run_workflow("trial.toml", "library.csv", "run", limit=2, **QUIET),
}

# Numbers that follow from what is stored, so that no later way of measuring may change them.
ANSWERS = {
    "variance": lambda: soundtex.pca("library.zarr").explained_variance_ratio,
    "scores on the fit": lambda: soundtex.pca("library.zarr", fit="fit.nc").scores,
    "similarity": lambda: soundtex.similar("library.zarr", "steady-0").similarity,
    "median": lambda: soundtex.variation("library.zarr").env_var.sel(summary="median"),
    "descriptors": lambda: soundtex.query(
        "library.zarr", "SELECT brightness, sparsity FROM sounds WHERE status = 'ok' ORDER BY sound"
    ).to_dataarray(),
}


def record_of(release):
    return json.loads((FOLDER / f"{release}.json").read_text())


def unpack(folder, release):
    """Put the stored files in a folder, as if that release had written them there."""
    with tarfile.open(FOLDER / f"{release}.tar.xz") as archive:
        for member in archive:
            path, data = folder / member.name, archive.extractfile(member).read()
            if path.suffix in TEXT:
                data = data.replace(HOME, json.dumps(str(folder))[1:-1].encode())
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            os.utime(path, ns=(int(member.pax_headers[MTIME]),) * 2)


def _pack(folder, release):
    with tarfile.open(FOLDER / f"{release}.tar.xz", "w:xz", format=tarfile.PAX_FORMAT) as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            data = path.read_bytes()
            if path.suffix in TEXT:
                data = data.replace(bytes(folder), HOME)
            assert folder.name.encode() not in data, f"{path} names the folder that it was made in"
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())
            member.size, member.pax_headers = len(data), {MTIME: str(path.stat().st_mtime_ns)}
            archive.addfile(member, io.BytesIO(data))


def _take_the_test(**options):
    """A script answers in a browser, so that the page itself saves the participant's file."""
    from tests.browser import watched_page

    start = soundtex.listening_test("run", "site", **options)
    trials = json.loads(next(Path("run/keys").iterdir()).read_text())["trials"]
    with watched_page() as page:
        page.goto(start.resolve().as_uri())
        page.keyboard.type("script\n")
        for _ in trials:
            page.wait_for_selector(".answers button:enabled")
            page.keyboard.press(str(RATINGS[trials[page.evaluate("record.step.trial")]["label"]]))
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        download.value.save_as("participant.json")
    shutil.rmtree("site")


def main(release):
    assert soundtex.__version__ == RELEASES[release]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        envelope = 1.05 + np.sin(2 * np.pi * 8 * np.arange(20_000) / 20_000)
        for seed, label in enumerate(["steady", "steady", "pulsing", "pulsing"]):
            audio = texture(1, seed=seed) * (envelope if label == "pulsing" else 1)
            write(f"sounds/{label}/{seed}.wav", audio)
        Path("sounds/empty.wav").touch()
        Path("library.csv").write_text(MANIFEST, "utf-8")
        Path("trial.toml").write_text(RECIPE)
        results = {name: job() for name, job in JOBS.items()}
        soundtex.pca("library.zarr", save="fit.nc")
        if release == "42123a7":  # which had no index and no headphone check
            _take_the_test()
            calls = interface.FIRST_CALLS
        else:
            soundtex.build_index("library.zarr", progress=False)
            _take_the_test(headphone_check=False)
            calls = interface.CALLS
        _pack(Path.cwd(), release)

        results["participant.json"] = soundtex.score_answers("run", "participant.json")
        record = {
            "signatures": interface.signatures(),
            "commands": interface.commands(),
            "stored": {name: interface.outline(result) for name, result in results.items()},
            "results": {name: interface.outline(call()) for name, call in calls.items()},
            "answers": {name: ask().to_numpy().ravel().tolist() for name, ask in ANSWERS.items()},
            "presets": {name: model["config"] for name, model in soundtex.models().items()},
        }
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in entries.items())
        + "\n}"
        for part, entries in record.items()
    )
    (FOLDER / f"{release}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
