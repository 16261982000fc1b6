"""Random histories of a library and its store. No row ever lies, and nothing typed is lost.

The oracle is a table of each content's statistics, measured apart from any store, and a list of
every note that was typed. A kill is the disk as it was just before some file took its name.
"""

import itertools
import os
import shutil
import tempfile
import threading
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xxhash
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

import soundtex
from soundtex import SoundtexError
from soundtex.api.editing import run_annotation, run_merge
from soundtex.api.runs import run_analysis
from tests.sounds import texture, write

NAMES = st.sampled_from([f"{folder}/{name}.wav" for folder in "ab" for name in ("x", "y", "é")])
CHOICE = st.integers(0, 5)
KILL = st.none() | st.integers(0, 12) | st.integers(0, 200)  # the step at which a run is killed
QUIET = {"workers": 0, "progress": False}
SHOWN = ["status", "path", "rms", "env_var", "mod_c2", "soundtex_digest", "soundtex_gone"]


@cache
def content(seed):
    """A WAV's bytes, of one size for every seed, and their statistics."""
    with tempfile.TemporaryDirectory() as folder:
        file = write(Path(folder, "a.wav"), texture(0.3, seed=seed))
        return file.read_bytes(), soundtex.measure(file)


def digest(data):
    return xxhash.xxh3_128_hexdigest(data)


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        top = Path(self.scratch.name).resolve()
        self.library, self.home = top / "library", top / "home"
        self.store, self.clock = self.home / "s.zarr", itertools.count(1)
        self.statistics = {}  # by digest
        self.notes = {}  # each note that was typed, with the content that it was last seen on
        self.rows = None  # of the store, as the last job left it
        self.readers = []  # each with a copy of what it opened

    def teardown(self):
        self.scratch.cleanup()

    def files(self):
        return sorted(self.library.rglob("*.wav"))

    def chosen(self, choice):
        return self.files()[choice % len(self.files())]

    def give_a_new_time(self, file):
        os.utime(file, ns=(10**18 + next(self.clock),) * 2)

    def open_store(self):
        dataset = soundtex.open_store(self.store)
        return dataset[[name for name in (*SHOWN, "note", "label") if name in dataset]]

    def run(self, job, kill):
        """Do a job, check the store and its readers, and tell whether the job ended."""
        ended = self.run_until_killed(job, kill)
        self.rows = self.open_store().compute(scheduler="synchronous")
        self.check_that_no_row_lies()
        self.check_the_readers()
        return ended

    def run_until_killed(self, job, kill):
        """Do a job, and tell whether it ended. If it is killed, put the disk back as it was."""
        steps, lock, killed = itertools.count(), threading.RLock(), self.home.with_name("killed")

        def counting(real):
            def step(*arguments, **options):
                with lock:
                    if next(steps) == kill:
                        shutil.copytree(self.home, killed)
                    return real(*arguments, **options)

            return step

        with mock.patch.multiple(os, replace=counting(os.replace), rename=counting(os.rename)):
            job()
        if not killed.exists():
            return True
        shutil.rmtree(self.home)
        killed.rename(self.home)
        return False

    @initialize()
    def begin(self):
        for name in ("a/x.wav", "a/y.wav", "b/x.wav"):
            self.add_or_edit(name)
        self.analyze(prune=False, kill=None)
        self.annotate(0, kill=None)
        self.open_a_reader()

    @rule(name=NAMES)
    def add_or_edit(self, name):
        data, statistics = content(len(self.statistics))
        self.statistics[digest(data)] = statistics
        (self.library / name).parent.mkdir(parents=True, exist_ok=True)
        (self.library / name).write_bytes(data)
        self.give_a_new_time(self.library / name)

    @rule(choice=CHOICE, name=NAMES)
    def rename(self, choice, name):
        (self.library / name).parent.mkdir(exist_ok=True)
        self.chosen(choice).replace(self.library / name)

    @rule(choice=CHOICE)
    def touch(self, choice):
        self.give_a_new_time(self.chosen(choice))

    @precondition(lambda self: len(self.files()) > 1)
    @rule(choice=CHOICE)
    def delete(self, choice):
        self.chosen(choice).unlink()

    @rule()
    def open_a_reader(self):
        self.readers = [*self.readers[-2:], (self.open_store(), self.rows)]

    @rule(choice=CHOICE, kill=KILL)
    def annotate(self, choice, kill):
        rows = self.rows
        row, note = rows.isel(sound=choice % rows.sizes["sound"]), f"note {next(self.clock)}."
        column = ("note", "label")[choice % 2]
        table = {"sound": [row.sound.item()], column: [note]}
        self.run(lambda: run_annotation(self.store, table, False, None), kill)
        now = self.rows.sel(sound=row.sound)
        if column in now and now[column] == note:  # which replaces the cell, as was asked
            self.notes.pop(row[column].item() if column in row else None, None)
            self.notes[note] = row.soundtex_digest.item()
        else:
            assert kill is not None
        self.check_that_no_note_is_lost()

    @rule(prune=st.booleans(), kill=KILL)
    def analyze(self, prune, kill):
        if self.run(lambda: run_analysis(self.library, self.store, prune=prune, **QUIET), kill):
            self.check_that_the_store_is_the_library(prune)
        self.check_that_no_note_is_lost()

    @rule(prune=st.booleans(), kill=KILL)
    def merge_parts(self, prune, kill):
        parts = [self.library.with_name(f"{number}.zarr") for number in (1, 2)]
        for number, part in enumerate(parts, 1):
            run_analysis(self.library, part, part=f"{number}/2", prune=prune, **QUIET)
        if self.run(lambda: run_merge(parts, self.store, None, True, False), kill):
            self.check_that_the_store_is_the_library(pruned=False)
        self.check_that_no_note_is_lost()

    def check_that_the_store_is_the_library(self, pruned):
        rows = self.rows
        files = {
            f.relative_to(self.library).as_posix(): digest(f.read_bytes()) for f in self.files()
        }
        live = rows.isel(sound=~rows.soundtex_gone.values)
        assert (live.status == "ok").all()
        assert sorted(live.sound.values) == sorted(files)
        assert dict(zip(live.path.values, live.soundtex_digest.values, strict=True)) == files
        assert not (pruned and rows.soundtex_gone.any())
        for note, was_on in self.notes.items():
            if was_on in files.values():
                assert self.content_under(rows, note) == was_on

    def content_under(self, rows, note):
        """The digest of the one row that has this note, or None."""
        cells = [rows[name].values == note for name in ("note", "label") if name in rows]
        found = rows.soundtex_digest.values[np.any(cells, 0)]
        assert len(found) <= 1
        return found[0] if len(found) else None

    def check_that_no_row_lies(self):
        rows = self.rows
        assert len(set(rows.sound.values)) == rows.sizes["sound"]
        for index in np.flatnonzero(rows.status.values == "ok"):
            expected = self.statistics[rows.soundtex_digest.values[index]]
            assert np.array_equal(rows.env_var.values[index], expected.env_var.astype("f4"))
            assert rows.rms.values[index] == expected.rms

    def check_that_no_note_is_lost(self):
        saved = "".join(file.read_text("utf-8") for file in self.home.glob("*.csv"))
        for note in self.notes:
            self.notes[note] = self.content_under(self.rows, note)
            assert self.notes[note] is not None or note in saved

    def check_the_readers(self):
        """Each gives what it opened, or says that it cannot."""
        for reader, opened in self.readers:
            ok = opened.status.values == "ok"
            for name in SHOWN:
                try:
                    values = reader[name].copy(deep=False).compute(scheduler="synchronous").values
                except SoundtexError as error:
                    assert "has changed since it was opened" in str(error)  # noqa: PT017
                else:
                    assert np.array_equal(values[ok], opened[name].values[ok])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::soundtex.SoundtexWarning")
def test_no_row_ever_lies_and_nothing_typed_is_lost():
    examples = int(os.environ.get("SOUNDTEX_TEST_HISTORIES", 15))
    run_state_machine_as_test(
        History, settings=settings(max_examples=examples, stateful_step_count=25)
    )
