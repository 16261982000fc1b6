"""What web servers and the clouds' libraries do, by their manuals and their source."""

import os
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_analysis
from soundtex.locations import Url, location
from soundtex.locations.retrying import Attempts
from tests.sounds import column, texture, write

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
NAMES = ["take #1.wav", "100% rain.wav", "雨.wav"]


@contextmanager
def website(folder, failing=()):
    """Serve a folder, with Last-Modified and no ETag. The paths in `failing` get a 503."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            return self.send_error(503) if self.path in failing else super().send_head()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_web_server_can_be_the_root_and_a_file_that_changes_there_is_measured_again(tmp_path):
    site, manifest, store = tmp_path / "site", tmp_path / "m.csv", tmp_path / "s.zarr"
    for seed, name in enumerate([*NAMES, "plain.wav"]):
        write(site / "audio" / name, texture(2, seed=seed))
    failing = []
    with website(site, failing) as url:
        lines = ["path", *NAMES, "missing.wav", f"{url}/audio/plain.wav?download=true"]
        manifest.write_text("\n".join(lines), "utf-8")
        analyze = partial(run_analysis, manifest, store, root=f"{url}/audio", workers=0)
        assert analyze().failures == {"missing.wav": "file not found"}
        before = column(store, "rms")
        os.utime(write(site / "audio" / NAMES[0], texture(2, seed=9) / 2), (1e9, 1e9))
        assert analyze().measured == 1
        assert column(store, "rms")[NAMES[0]] == pytest.approx(before[NAMES[0]] / 2, rel=0.01)

        failing.append("/audio/plain.wav?download=true")
        analyze(prune=True)
    assert soundtex.info(store)["ok"] == 4  # a server's failure is not a deleted file


@pytest.mark.parametrize(
    ("url", "is_safe"),
    [
        ("abfs://container@account.dfs.core.windows.net/a.wav", True),
        ("abfs://name:secret@account.dfs.core.windows.net/a.wav", False),
        ("https://example.org/a.wav?download=1", True),
        ("https://example.org/a.wav?token=secret&download=1", False),
        ("https://secret@example.org/a.wav", False),
    ],
)
def test_only_a_url_that_may_hold_a_secret_is_refused(url, is_safe):
    if is_safe:
        assert location(url).name == "a.wav"
    else:
        with pytest.raises(SoundtexError, match="may be a credential"):
            location(url)


def with_status(name, status):
    return type("HttpError", (Exception,), {name: status})("no")


def test_a_refusal_by_google_or_azure_is_not_tried_again():
    wrapped = RuntimeError("Failed to remove")
    wrapped.__cause__ = with_status("status_code", 403)
    refusals = [with_status("code", 401), with_status("status_code", 403), wrapped]
    for error in (OSError("Forbidden: b/o\nno access"), *refusals):
        with pytest.raises(OSError, match=r"no|Failed"):
            Attempts("bucket").pause_after(error)
    for error in (with_status("code", 503), with_status("status_code", 429)):
        assert Attempts("bucket").pause_after(error) > 0


def test_a_directory_bucket_is_asked_only_for_whole_folders(monkeypatch):
    asked = []

    def request(url, method, **options):
        asked.append((method, options.get("prefix")))
        return [f"{url.key}/{name}" for name in (".lock.1", "c.0")]

    monkeypatch.setattr(Url, "_request", request)
    assert location("s3://sounds--usw2-az1--x-s3/s.zarr/status").names_starting(".lock") == [
        ".lock.1"
    ]
    assert asked == [("ls", None)]
