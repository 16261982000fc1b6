"""Against a real S3 server: run pytest under `.ci/isolate`, with SeaweedFS's `weed` on the PATH."""

import json
import os
import shutil
import time
from contextlib import ExitStack, suppress

import fsspec
import pytest

import soundtex
from soundtex.locations import location
from tests.programs import run, start, wait_long, wait_until
from tests.servers import assert_same_rows, ok_rows, running, slowed
from tests.sounds import snapshot, texture, write

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning"),
    pytest.mark.skipif(
        not (shutil.which("weed") and "SOUNDTEX_NODE_HOME" in os.environ),
        reason="needs SeaweedFS, and the host with only loopback that .ci/isolate makes",
    ),
]
SOURCE, STORE, OUT = (f"s3://sounds/{name}" for name in ("library", "s.zarr", "out"))
FLAGS = (
    "-ip=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=100 -volume.max=100 "
    "-s3 -s3.port=8333 -s3.port.iceberg=0"
)


def takes_writes():
    """A new server stalls on its first writes, and may apply one long after it has been retried.

    That would bring back a recording that a test has deleted, so those writes go to another name.
    """
    with suppress(OSError):
        location("s3://sounds/first-write").write_bytes(bytes(100_000))
        return True
    return False


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Starts the server, and gives a function that kills it and starts it again."""
    key = {"accessKey": "someone", "secretKey": "a-secret-for-this-test"}
    identity = {"name": "tests", "credentials": [key], "actions": ["Admin"]}
    (home := tmp_path / "weed").mkdir()
    (home / "s3.json").write_text(json.dumps({"identities": [identity]}))
    for name, value in {
        "AWS_ENDPOINT_URL": "http://127.0.0.1:8333",
        "AWS_ACCESS_KEY_ID": key["accessKey"],
        "AWS_SECRET_ACCESS_KEY": key["secretKey"],
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    files = "-dir=. -s3.config=s3.json -filer.localSocket=filer -s3.localSocket=s3"
    command = f"weed server {FLAGS} {files}".split()

    with ExitStack() as server:

        def start_again():
            server.close()
            time.sleep(5)
            server.enter_context(running(*command, cwd=home))

        server.enter_context(running(*command, cwd=home, port=8333))
        fsspec.filesystem("s3").mkdir("sounds")
        wait_long(takes_writes)
        yield start_again


def test_nothing_is_lost_when_the_server_restarts(restart, tmp_path):
    library, local = tmp_path / "library", tmp_path / "s.zarr"
    for index in range(60):
        file = write(library / f"{index:02}.wav", texture(2, seed=index))
        location(f"{SOURCE}/{file.name}").write_bytes(file.read_bytes())
    soundtex.analyze(library, local, workers=0)
    preload, hurry = slowed(tmp_path, 1)
    (profile := tmp_path / "slowed.yaml").write_text(
        f"local: {{}}\nsoundtex: {{workers: 1}}\ndistributed: {{worker: {{preload: [{preload}]}}}}"
    )

    killed = start("analyze", SOURCE, STORE, "--cluster", profile)
    wait_long(lambda: ok_rows(STORE))
    killed.kill()
    killed.communicate()
    saved = ok_rows(STORE)
    resumed = start("analyze", SOURCE, STORE, "--cluster", profile)
    wait_long(lambda: ok_rows(STORE) > saved)
    assert ok_rows(STORE) < 60
    restart()
    hurry()
    _, err = resumed.communicate(timeout=300)
    print(err)
    assert resumed.returncode == 0
    assert_same_rows(STORE, local)

    for index in range(0, 60, 3):
        (library / f"{index:02}.wav").unlink()
        location(f"{SOURCE}/{index:02}.wav").unlink()
    assert soundtex.analyze(SOURCE, STORE, prune=True).sizes["sound"] == 40
    soundtex.analyze(library, local, prune=True)
    assert_same_rows(STORE, local)
    sql = "SELECT sound, sum(value) FROM env_mean GROUP BY 1 ORDER BY 1"
    answers = [run("query", store, sql).stdout for store in (STORE, local)]
    assert answers[0] == answers[1]
    assert "59.wav" in answers[0]

    options = ("--seconds", "0.5", "--impose", "env_var")
    synthesis = start("synthesize", STORE, OUT, *options, "--workers", "1")
    wait_until(lambda: wavs(OUT) or time.sleep(0.1), 300)
    assert synthesis.poll() is None
    restart()
    _, err = synthesis.communicate(timeout=300)
    print(err)
    assert synthesis.returncode == 0
    run("synthesize", local, tmp_path / "out", *options, "--workers", 0)
    expected = {str(name): data for name, data in snapshot(tmp_path / "out").items()}
    assert len(wavs(OUT)) == 40
    for name in [*wavs(OUT), "manifest.csv"]:
        assert location(f"{OUT}/{name}").read_bytes() == expected[name]


def test_renames_checks_and_merges_equal_those_on_a_disk(restart, library, store):
    for file in library.rglob("*.wav"):
        location(f"{SOURCE}/{file.relative_to(library)}").write_bytes(file.read_bytes())
    soundtex.analyze(SOURCE, STORE)
    for name in ("s0.wav", "s2.wav"):  # which gives the object a new time
        location(f"{SOURCE}/a/{name}").copy_to(location(f"{SOURCE}/c/{name}"))
        location(f"{SOURCE}/a/{name}").unlink()
    (library / "a").rename(library / "c")
    for source, one in ((SOURCE, STORE), (library, store)):
        soundtex.annotate(one, {"sound": ["a/s0.wav"], "note": ["mine"]})
        assert "Measured 0; 2 moved; 1 unchanged." in run("analyze", source, one).stdout
    assert_same_rows(STORE, store)

    location(f"{STORE}/mod_c1/c.0.0.0.0").write_bytes(b"junk")
    checked = run("info", STORE, "--check")
    assert (checked.exit_code, checked.stdout.count("damaged: ")) == (1, 3)
    assert "Measured 3" in run("analyze", SOURCE, STORE, "--check").stdout
    assert run("info", STORE, "--check").exit_code == 0
    assert_same_rows(STORE, store)

    options = {"seconds": 0.5, "impose": "env_var"}
    for number in (1, 2):
        soundtex.analyze(SOURCE, f"s3://sounds/parts/{number}.zarr", part=f"{number}/2")
        soundtex.synthesize_batch(
            STORE, f"s3://sounds/wavs/{number}", part=f"{number}/2", **options
        )
    merged = soundtex.merge("s3://sounds/parts/*.zarr", STORE, strict=True)
    assert merged.sel(sound="c/s0.wav").note == "mine"
    assert merged.mod_c1.equals(soundtex.open_store(store).mod_c1.sortby("sound"))
    assert len(soundtex.merge("s3://sounds/wavs/*", OUT, strict=True)) == len(wavs(OUT)) == 3


def wavs(folder):
    return [name for name in location(folder).files() if name.endswith(".wav")]
