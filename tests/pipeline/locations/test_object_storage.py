"""Against moto's S3 server, made to refuse a conditional PUT as some servers do."""

import json
import sys
import time
import urllib.request

import fsspec
import pytest

import soundtex
from soundtex import SoundtexError
from soundtex.locations import Url, location, locking, retrying
from soundtex.sources.catalogue import with_file_facts
from soundtex.sources.source import read_source
from tests.programs import run, start, wait_until
from tests.servers import assert_same_rows, free_port, ok_rows, running, slowed
from tests.sounds import snapshot, texture, write

SECRET = "a-secret-for-this-test"
SERVER = """
import sys
from moto.server import create_backend_app
from werkzeug.serving import run_simple

def server(request, respond, moto=create_backend_app("s3")):
    if request["REQUEST_METHOD"] != "GET" and {"HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"} & {*request}:
        respond("501 Not Implemented", [("Content-Type", "application/xml")])
        return [b"<Error><Code>NotImplemented</Code><Message>No conditions</Message></Error>"]
    return moto(request, respond)

run_simple("127.0.0.1", int(sys.argv[1]), server, threaded=True)
"""
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def endpoint():
    port = free_port()
    server = running(sys.executable, "-c", SERVER, port, port=port)
    with server, pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "someone",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def bucket(endpoint, library, request):
    """With the library in it."""
    name = f"bucket{abs(hash(request.node.name))}"
    request = urllib.request.Request(f"{endpoint}/{name}", method="PUT")
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
    write(library / "a" / "é [1] #2*.flac", texture(2, seed=9))
    for path, data in snapshot(library).items():
        location(f"s3://{name}/library/{path}").write_bytes(data)
    return f"s3://{name}"


def contents(url):
    return {name: (location(url) / name).read_bytes() for name in location(url).files()}


@pytest.mark.slow
def test_source_store_and_output_give_what_a_disk_does(bucket, library, tmp_path):
    notes = {f"{bucket}/library/0/{index}.txt": b"" for index in range(1001)}  # past a page of keys
    fsspec.filesystem("s3").pipe(notes)
    analyzed = run("analyze", f"{bucket}/library", f"{bucket}/s.zarr", "--workers", 1)
    soundtex.analyze(library, tmp_path / "s.zarr")
    assert "passed over 1,001" in analyzed.stderr
    assert_same_rows(f"{bucket}/s.zarr", tmp_path / "s.zarr")

    quick = ("--seconds", 0.5, "--impose", "env_var")
    for home in (bucket, tmp_path):
        assert "4 WAVs" in run("synthesize", f"{home}/s.zarr", f"{home}/out", *quick).stdout
    assert "Made 0;" in run("synthesize", f"{bucket}/s.zarr", f"{bucket}/out", *quick).stdout
    local = {
        str(name): data for name, data in snapshot(tmp_path / "out").items() if name.name != ".lock"
    }
    assert contents(f"{bucket}/out") == local
    assert not any(SECRET.encode() in data for data in contents(f"{bucket}/s.zarr").values())


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_live_one_keeps_others_out(bucket, library, tmp_path):
    table = "id,path\n" + "".join(f"{i},s{i % 3}.wav\n" for i in range(60))
    for home in (location(bucket), tmp_path):
        (home / "library" / "m.csv").write_bytes(table.encode())
    source, store = f"{bucket}/library/m.csv", f"{bucket}/s.zarr"
    preload, _ = slowed(tmp_path, 2)
    (profile := tmp_path / "slowed.yaml").write_text(
        f"local: {{}}\nsoundtex: {{workers: 1}}\ndistributed: {{worker: {{preload: [{preload}]}}}}"
    )
    process = start("analyze", source, store, "--cluster", profile)
    wait_until(lambda: ok_rows(store) or time.sleep(0.3), 300)  # asking keeps the server busy
    process.kill()
    process.communicate()
    assert ok_rows(store) < 60

    with (
        locking.exclusive(location(store) / "status/.lock", location(store)),
        pytest.raises(SoundtexError, match="in use"),
    ):
        soundtex.analyze(source, store)
    soundtex.analyze(source, store, workers=0)
    soundtex.analyze(library / "m.csv", tmp_path / "s.zarr")
    assert_same_rows(store, tmp_path / "s.zarr")


@pytest.mark.slow
def test_a_change_is_seen_and_a_killed_prune_loses_nothing(bucket, tmp_path, monkeypatch):
    source, store = f"{bucket}/library", f"{bucket}/s.zarr"
    before = soundtex.analyze(source, store).load()
    location(f"{source}/a/s0.wav").write_bytes(location(f"{source}/a/s2.wav").read_bytes())
    location(f"{source}/b/s1.wav").unlink()
    copy_to = Url.copy_to

    def dying(url, target):
        if str(target).startswith(f"{store}/mod_c1/") and "soundtex-new" in url.key:
            raise KeyboardInterrupt
        copy_to(url, target)

    with monkeypatch.context() as patch:
        patch.setattr(Url, "copy_to", dying)
        assert run("analyze", source, store, "--prune").exit_code == 130
    assert soundtex.open_store(store).load().equals(before.drop_sel(sound="b/s1.wav"))
    after = soundtex.analyze(source, store)
    assert (
        after.mod_c1.sel(sound="a/s0.wav").values == before.mod_c1.sel(sound="a/s2.wav").values
    ).all()
    assert [child.name for child in location(bucket).iterdir()] == ["library", "s.zarr"]


def test_a_second_writer_is_refused_with_no_conditional_put(bucket, monkeypatch):
    monkeypatch.setattr(locking, "RENEW_SECONDS", 0.1)
    with pytest.raises(OSError, match="No conditions"):
        fsspec.filesystem("s3").pipe_file(f"{bucket}/new", b"1", mode="create")
    folder = location(bucket) / "out"
    with (
        locking.exclusive(folder / ".lock", folder),
        pytest.raises(SoundtexError, match="in use by another soundtex run"),
        locking.exclusive(folder / ".lock", folder),
    ):
        pass
    assert not folder.files()


@pytest.mark.slow
def test_passing_errors_are_retried(bucket, monkeypatch):
    from s3fs import S3FileSystem

    call, seen = S3FileSystem._call_s3, set()

    async def flaky(self, method, *arguments, **options):
        if (key := json.dumps([method, options.get("Key"), options.get("Prefix")])) not in seen:
            seen.add(key)
            raise ConnectionResetError
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(S3FileSystem, "_call_s3", flaky)
    monkeypatch.setattr(retrying, "PAUSES_SECONDS", (0, 0, 0, 0))
    store = soundtex.analyze(f"{bucket}/library", f"{bucket}/s.zarr")
    assert store.status.values.tolist() == ["ok"] * 4


def test_a_web_server_that_sends_no_ranges_gives_a_whole_file(library, tmp_path, monkeypatch):
    monkeypatch.setattr("soundtex.locations.url.PIECE_BYTES", 1000)
    port = free_port()
    with running(
        sys.executable, "-m", "http.server", port, "-b", "127.0.0.1", port=port, cwd=library
    ):
        location(f"http://127.0.0.1:{port}/a/s0.wav").download(tmp_path / "copy")
        with pytest.raises(FileNotFoundError):
            location(f"http://127.0.0.1:{port}/missing.wav").download(tmp_path / "other")
    assert (tmp_path / "copy").read_bytes() == (library / "a/s0.wav").read_bytes()


def test_mistakes_get_one_line_with_no_credential(bucket, library):
    for source, store, words in [
        (library, "s3://no-such-bucket/s.zarr", "no such file or bucket"),
        (library, f"{bucket}/library", "holds other files"),
        (f"{bucket}/nothing", f"{bucket}/s.zarr", "no such file"),
        (library, f"s3://someone:{SECRET}@bucket/s.zarr", "credential"),
    ]:
        result = run("analyze", source, store)
        assert result.exit_code
        assert words in result.stderr
        assert SECRET not in result.stderr


def test_a_source_learns_of_its_objects_from_listings(bucket, tmp_path, monkeypatch):
    sizes = {f"site{index % 2}/{index}.wav": index for index in range(20)}
    passed_over = dict.fromkeys(["#recycle/a.wav", "out/soundtex.json", "out/a.wav", ".b/a.wav"], 1)
    for name, size in (sizes | passed_over).items():
        location(f"{bucket}/field/{name}").write_bytes(bytes(size))
    expected = {name: location(f"{bucket}/field/{name}").stat()[1:3] for name in sizes}
    (tmp_path / "m.csv").write_text("\n".join(["path", *sizes, "gone.wav"]))
    asked, stat = [], Url.stat
    monkeypatch.setattr(Url, "stat", lambda url: asked.append(url.suffix) or stat(url))
    for source, more in ((f"{bucket}/field", {}), (tmp_path / "m.csv", {"gone.wav": (-1, -1)})):
        rows = with_file_facts(read_source(source, f"{bucket}/field")).table.to_pylist()
        assert {r["sound"]: (r["file_size"], r["file_mtime_ns"]) for r in rows} == expected | more
    assert ".wav" not in asked


@pytest.mark.slow
def test_an_index_an_export_and_a_report_go_to_a_url(bucket, tmp_path):
    store = f"{bucket}/s.zarr"
    soundtex.analyze(f"{bucket}/library", store, progress=False)
    soundtex.build_index(store, progress=False)
    assert soundtex.info(store)["index"] == "up to date"
    indexed, exact = (run("similar", store, "a/s0.wav", *flag) for flag in ([], ["--exact"]))
    assert (indexed.stdout.split()[::3], indexed.stderr) == (exact.stdout.split()[::3], "")
    for home in (bucket, tmp_path):
        assert run("export", store, f"{home}/all.csv").exit_code == 0
        for limit in (4, 2):  # the second replaces the first
            page = soundtex.report(store, f"{home}/report", limit=limit, workers=0, progress=False)
        assert str(page) == f"{home}/report/index.html"
    assert location(f"{bucket}/all.csv").read_bytes() == (tmp_path / "all.csv").read_bytes()
    local = {str(name): data for name, data in snapshot(tmp_path / "report").items()}
    local.pop(".lock", None)
    assert contents(f"{bucket}/report") == local
