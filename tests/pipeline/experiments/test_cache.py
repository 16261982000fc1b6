import os

import pytest

from soundtex import SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.experiments.cache import StepCache


@pytest.fixture
def step(tmp_path):
    """A step that copies in.txt to out/copy in capitals. It returns its result and its calls."""
    calls = []

    def capitalise(file):
        calls.append(file)
        if not (data := file.read_bytes()):
            raise SoundtexError("is empty")
        return len(data), data.upper()

    def run():
        cache, jobs = StepCache(tmp_path, Pool(0, None), False), {"copy": tmp_path / "in.txt"}
        found = cache.results("Copying", capitalise, jobs, lambda job: [job], 0, tmp_path / "out")
        return found["copy"], len(calls)

    (tmp_path / "in.txt").write_text("rain")
    return run


def test_a_job_is_done_again_only_when_its_input_changes(step, tmp_path):
    assert step() == step() == (4, 1)
    (tmp_path / "in.txt").write_text("wind")
    os.utime(tmp_path / "in.txt", (1, 1))
    assert step() == (4, 2)
    assert (tmp_path / "out/copy").read_text() == "WIND"


def test_a_job_is_done_again_by_other_code(step, monkeypatch):
    step()
    monkeypatch.setattr("soundtex.experiments.cache.code_version", lambda _: "other")
    assert step() == step() == (4, 2)


def test_a_file_that_was_deleted_is_written_again(step, tmp_path):
    step()
    (tmp_path / "out/copy").unlink()
    assert step() == (4, 2)
    assert (tmp_path / "out/copy").read_text() == "RAIN"


def test_a_failure_is_tried_again(step, tmp_path):
    (tmp_path / "in.txt").write_text("")
    (first, _), (_, calls) = step(), step()
    assert isinstance(first, Failure)
    assert (first.cause, calls) == ("is empty", 2)
