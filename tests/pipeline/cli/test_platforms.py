"""What Windows and macOS do differently. CI runs these under Wine too."""

import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import unicodedata
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import threadpoolctl

import soundtex
from soundtex import SoundtexError
from soundtex.cli import windows
from soundtex.execution import interrupts
from soundtex.execution.clusters import scheduler
from soundtex.locations import files, locking, temporary
from soundtex.sources import folders
from soundtex.store import swapping
from soundtex.threads import one_blas_thread
from tests.programs import finish, run, start, wait_until
from tests.servers import ok_rows
from tests.sounds import column, encode, texture, write

only_on_windows = pytest.mark.skipif(sys.platform != "win32", reason="this is not Windows")
QUICK = ["--seconds", "0.5", "--impose", "env_mean", "--workers", "0"]
PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def succeed(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_long_paths_in_other_scripts_serve_every_reader_and_writer(tmp_path):
    deep = tmp_path.joinpath(*["Звук дождя, 雨の音 #" + "x" * 50] * 4)
    assert len(str(deep)) > 280
    sound = write(deep / "in/雨.wav", texture(2))  # which libsndfile reads
    encode(deep / "in/été.m4a", texture(2, 16_000), 16_000, "aac")  # and FFmpeg
    succeed("analyze", deep / "in", deep / "s.zarr", "--workers", "0", "--strict")
    succeed("query", deep / "s.zarr", "SELECT sound FROM sounds", "--out", deep / "表.parquet")
    succeed("export", deep / "s.zarr", deep / "表.nc")
    succeed("synthesize", deep / "s.zarr", deep / "out", *QUICK)
    sound.unlink()
    succeed("analyze", deep / "in", deep / "s.zarr", "--workers", "0", "--prune")
    assert column(deep / "s.zarr", "status") == {"été.m4a": "ok"}
    made = {path.name for path in deep.rglob("*") if path.suffix in (".wav", ".nc", ".parquet")}
    assert made == {"雨.wav.seed0.wav", "été.m4a.seed0.wav", "表.nc", "表.parquet"}


@only_on_windows
def test_windows_is_told_to_allow_long_paths():
    """Wine allows them anyway, so this looks at the process's flags."""
    information = (ctypes.c_void_p * 6)()
    this_process, size = ctypes.c_void_p(-1), ctypes.sizeof(information)
    assert not ctypes.windll.ntdll.NtQueryInformationProcess(this_process, 0, information, size, 0)
    assert ctypes.string_at(information[1], 4)[3] & 0x80


@only_on_windows
def test_a_pipe_gets_utf8_and_arguments_are_taken_as_typed(tmp_path):
    write(tmp_path / "雨 temple.wav", texture(2))
    status, _, err = finish("analyze", "*.wav", "s.zarr", cwd=tmp_path)
    assert status == 0, err
    sql = "SELECT sound FROM sounds WHERE sound LIKE '%temp%'"  # TEMP is also a variable
    out = finish("query", tmp_path / "s.zarr", sql, encoding="utf-8")[1]
    assert out.splitlines() == ["sound", "雨 temple.wav"]


@only_on_windows
def test_a_pattern_is_spelt_out_where_several_files_may_be_given(library):
    out = succeed("compare", library / "b/s1.wav", library / "a/*.wav", "--workers", "0")
    assert "s0.wav" in out
    assert "s2.wav" in out


def test_only_stars_and_question_marks_make_a_pattern(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a1.wav", "a[1].wav", "a[1] b.wav"):
        (tmp_path / name).touch()
    spelt = windows.with_matches(["a[1].wav", "a[1]*", "none*"])
    assert spelt == ["a[1].wav", "a[1] b.wav", "a[1].wav", "none*"]


@only_on_windows
def test_ctrl_c_at_a_console_keeps_finished_work_and_frees_the_store(tmp_path):
    write(tmp_path / "a.wav", texture(20))
    manifest, store = tmp_path / "m.csv", tmp_path / "s.zarr"
    manifest.write_text("id,path\n" + "".join(f"{i},a.wav\n" for i in range(20_000)))
    console = {"creationflags": subprocess.CREATE_NO_WINDOW}  # one of its own
    with start("analyze", manifest, store, "--workers", "2", **console) as process:
        try:
            wait_until(lambda: ok_rows(store), 600)
            with pytest.raises(SoundtexError, match="in use"):
                soundtex.analyze(manifest, store)
            saved, children = ok_rows(store), psutil.Process(process.pid).children(recursive=True)
            subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(process.pid)], check=True)
            _, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130
    assert [line for line in err.splitlines() if not line.startswith("Measuring")] == [
        "Stopped. Finished work is kept; run the same command to go on."
    ]
    assert saved <= ok_rows(store) < 20_000
    assert len(children) >= 2
    wait_until(lambda: not any(child.is_running() for child in children))
    assert not list(store.glob("status/.lock.*"))


@pytest.mark.parametrize("number", interrupts.SIGNALS)
def test_each_signal_that_stops_a_run_waits_for_the_end_of_a_write(number):
    usual, written = signal.signal(number, signal.default_int_handler), []

    def interrupted_write():
        with interrupts.uninterrupted():
            signal.raise_signal(number)
            written.append("all")

    try:
        with pytest.raises(KeyboardInterrupt):
            interrupted_write()
    finally:
        signal.signal(number, usual)
    assert written == ["all"]


@contextmanager
def open_for_a_moment(path):
    """As a virus scanner has it."""
    with path.open("rb") as file:
        timer = threading.Timer(0.2, file.close)
        timer.start()
        yield
        timer.join()


@only_on_windows
def test_a_file_that_is_open_for_a_moment_is_replaced_or_removed(tmp_path):
    (file := tmp_path / "folder/a").parent.mkdir()
    file.write_bytes(b"old")
    with open_for_a_moment(file):
        files.write_atomically(file, b"new")
    assert file.read_bytes() == b"new"
    with open_for_a_moment(file):
        files.remove_tree(file.parent)
    assert not list(tmp_path.iterdir())


@only_on_windows
def test_a_manifest_that_stays_open_gets_advice_and_loses_no_work(store, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "IN_USE_PAUSES_SECONDS", (0.01,))
    command = ["synthesize", store, out := tmp_path / "out", *QUICK, "--seeds"]
    succeed(*command, "1")
    with (out / "manifest.csv").open():  # as in a spreadsheet
        result = run(*command, "2")
    assert result.exit_code == 1
    assert "Close any program that has manifest.csv open" in result.stderr
    made = {path: path.stat().st_mtime_ns for path in out.rglob("*.wav")}
    succeed(*command, "2")
    assert len((out / "manifest.csv").read_text().splitlines()) == 1 + 6
    assert made.items() <= {path: path.stat().st_mtime_ns for path in out.rglob("*.wav")}.items()


def test_a_drive_that_numbers_no_files_has_all_its_folders_listed(library, monkeypatch):
    usual = os.stat

    def unnumbered(*arguments, **options):
        status = usual(*arguments, **options)
        return os.stat_result((status.st_mode, 0, *status[2:]))

    monkeypatch.setattr(os, "stat", unnumbered)
    assert folders.list_audio(library).files.to_pylist() == ["a/s0.wav", "a/s2.wav", "b/s1.wav"]


def test_the_attribute_files_of_macos_on_exfat_are_in_nobodys_way(library, store, tmp_path):
    succeed("synthesize", store, tmp_path / "out", *QUICK)
    for path in list(tmp_path.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7" + bytes(4092))
    shutil.rmtree(library / "b")
    succeed("analyze", library, store, "--workers", "0", "--prune")
    succeed("info", store, "--check")
    succeed("synthesize", store, tmp_path / "out", *QUICK, "--seeds", "2")
    succeed("merge", tmp_path / "out", tmp_path / "merged")
    assert column(store, "status") == {"a/s0.wav": "ok", "a/s2.wav": "ok"}
    assert len(list((tmp_path / "merged").rglob("*.wav"))) == 5


@only_on_windows
def test_the_openblas_of_numpys_wheel_is_held_to_one_thread():
    with one_blas_thread():
        libraries = threadpoolctl.threadpool_info()
    threads = {Path(each["filepath"]).parent.name: each["num_threads"] for each in libraries}
    assert threads["numpy.libs"] == 1


def test_a_mac_is_known_by_its_boot_and_not_by_its_name(monkeypatch):
    def tag(boot, name):
        monkeypatch.setattr(temporary, "MACOS_BOOT_ID", [sys.executable, "-c", f"print({boot})"])
        monkeypatch.setattr(socket, "gethostname", lambda: name)
        return temporary.machine_tag.__wrapped__()

    monkeypatch.setattr(temporary, "ON_MACOS", True)
    assert tag(1, "Mac.local") == tag(1, "dhcp-7.example") != tag(2, "Mac.local")


def test_pruning_needs_no_folder_renamed_while_a_file_in_it_is_open(library, store, monkeypatch):
    def rename(source, target):
        held = [Path(file.path) for file in psutil.Process().open_files()]
        renamed.append([file.name for file in held if file.is_relative_to(source)])
        files.rename(source, target)

    renamed = []
    monkeypatch.setattr(locking, "MAY_STAY_OPEN", False)
    monkeypatch.setattr(locking, "RENEW_SECONDS", 60)
    monkeypatch.setattr(swapping, "rename", rename)
    (library / "b/s1.wav").unlink()
    assert soundtex.analyze(library, store, prune=True).sizes["sound"] == 2
    assert renamed == [[], []]


def test_two_forms_of_an_accent_never_share_a_folder_in_a_store(store):
    for form in ("NFC", "NFD"):
        soundtex.annotate(store, {"sound": ["a/s0.wav"], unicodedata.normalize(form, "été"): [1]})
    names = {unicodedata.normalize("NFC", path.name) for path in store.iterdir()}
    assert {"été", "meta_été"} <= names


def test_a_scheduler_lifts_the_low_limit_of_macos_on_open_files():
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, before[1]))
    try:
        with scheduler.running_scheduler({"host": scheduler.LOOPBACK}, None):
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= 1024
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
