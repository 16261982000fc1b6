"""The main job with its mishaps, on any system: analyze, kill, resume, prune, query, report, make.

python .ci/whole_job.py run SOUNDS FOLDER       on the system to check; FOLDER must be new
python .ci/whole_job.py compare FOLDER          then on Linux, for the same statistics
"""

import csv
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile

import soundtex

PROGRAM = [sys.executable, "-m", "soundtex"]
WORKERS = ["--workers", "2"]
RENAMED = "雨の音"
PATIENCE_SECONDS = 900
COMPARED_SOUNDS, LEAST_DB = 40, 50


def command(*arguments: object) -> str:
    """Run soundtex, with its results going into a pipe."""
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)], stdout=subprocess.PIPE, encoding="utf-8", check=True
    )
    return done.stdout


def ok_rows(store: Path) -> int:
    try:
        return soundtex.info(store)["ok"]
    except soundtex.SoundtexError:  # it is not there yet
        return 0


def analyze_and_kill(library: Path, store: Path) -> None:
    """Kill the coordinator once it has saved something. Its workers must end by themselves."""
    deadline, workers = time.monotonic() + PATIENCE_SECONDS, []
    with subprocess.Popen([*PROGRAM, "analyze", library, store, *WORKERS]) as process:
        try:
            while process.poll() is None and not ok_rows(store):
                assert time.monotonic() < deadline, "nothing was saved"
                time.sleep(1)
            assert process.poll() in (None, 0), "it failed"
            with suppress(psutil.NoSuchProcess):  # a small job may have ended
                workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    assert not psutil.wait_procs(workers, 60)[1], "a worker outlived its coordinator"


def run(sounds: Path, folder: Path) -> None:
    library, store, out = folder / "library", folder / "library.zarr", folder / "out"
    files = sorted(file for file in sounds.rglob("*") if file.suffix in (".ogg", ".wav"))
    copies = [library / file.relative_to(sounds) for file in files]
    copies[0] = copies[0].with_stem(RENAMED)
    for file, copy in zip(files, copies, strict=True):
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)

    analyze_and_kill(library, store)
    print(f"{sys.platform}: killed with {ok_rows(store)} of {len(files)} sounds saved", flush=True)
    command("analyze", library, store, *WORKERS, "--strict")
    assert ok_rows(store) == len(files)

    copies[-1].unlink()
    command("analyze", library, store, "--prune")
    command("info", store, "--check")
    listed = command("query", store, "SELECT count(*), max(sound LIKE '%雨%')::INT FROM sounds")
    assert listed.split()[-2:] == [str(len(files) - 1), "1"], listed
    assert RENAMED in command("query", store, "SELECT sound FROM sounds WHERE sound LIKE '%雨%'")

    command("report", store, folder / "report")
    assert "<title>" in (folder / "report/index.html").read_text("utf-8")

    command("synthesize", store, out, *WORKERS, "--seeds", 2, "--where", "sound LIKE '%雨%'")
    with (out / "manifest.csv").open(encoding="utf-8-sig", newline="") as manifest:
        made = list(csv.DictReader(manifest))
    assert len(made) == 2
    for row in made:
        audio, rate = soundfile.read(out / row["path"])
        assert len(audio) == 5 * rate
        assert audio.std() > 0
        assert float(row["snr_mod_power"]) > 15, row
    print(f"{sys.platform}: resumed, pruned, queried, reported and synthesized")


def compare(folder: Path) -> None:
    """Measure some of the sounds again here, and find the least SNR of any statistic of any."""
    stored = soundtex.open_store(folder / "library.zarr")
    step = max(stored.sizes["sound"] // COMPARED_SOUNDS, 1)
    stored = stored.isel(sound=slice(None, None, step)).load()
    paths = [folder / "library" / path for path in stored["path"].values]
    here = soundtex.measure_many(paths, workers=0, progress=False)
    snrs = []
    for name in (name for name in here.data_vars if here[name].ndim > 1):
        theirs, ours = (np.nan_to_num(each[name].to_numpy()) for each in (stored, here))
        for one, other in zip(theirs, ours, strict=True):
            error = np.linalg.norm(one - other) / np.linalg.norm(other)
            snrs.append(-20 * np.log10(max(error, 1e-10)))
    print(f"{len(paths)} sounds have this machine's statistics to {min(snrs):.0f} dB or better")
    assert np.min(snrs) >= LEAST_DB


if __name__ == "__main__":
    {"run": run, "compare": compare}[sys.argv[1]](*map(Path, sys.argv[2:]))
