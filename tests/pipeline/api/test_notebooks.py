"""soundtex in a real Jupyter kernel, which has an event loop running and no ipywidgets."""

import json
import re
import tempfile

import psutil
import pytest

from tests import sounds
from tests.programs import wait_until
from tests.sounds import REPOSITORY

pytestmark = pytest.mark.slow
TOUR = REPOSITORY / "examples" / "tour.ipynb"


class Notebook:
    def __init__(self, manager, client):
        self.manager, self.client = manager, client

    def run(self, code, interrupt_if=lambda text: False):
        """Run a cell. Return its outputs as a front end would show them in the end."""
        outputs, interrupted = {}, []

        def receive(message):
            kind, content = message["msg_type"], message["content"]
            if kind in ("status", "execute_input"):
                return
            shown = content.get("data") or {kind: content.get("text") or content["ename"]}
            key = content.get("transient", {}).get("display_id", len(outputs))
            assert (key in outputs) == (kind == "update_display_data")
            outputs[key] = shown
            if not interrupted and interrupt_if(shown.get("text/plain", "")):
                interrupted.append(self.manager.interrupt_kernel())

        self.client.execute_interactive(
            code, output_hook=receive, timeout=300, allow_stdin=False, stop_on_error=False
        )
        return list(outputs.values())

    def value(self, code):
        return self.run(code)[-1]["text/plain"]

    def processes(self):
        return psutil.Process(self.manager.provisioner.pid).children(recursive=True)


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    from jupyter_client import KernelManager
    from jupyter_client.kernelspec import KernelSpecManager

    folder = tmp_path_factory.mktemp("notebook")
    sounds.library(folder / "library", 4)
    # A socket's path must be short. With no folders of kernels, the kernel is this Python.
    with tempfile.TemporaryDirectory() as sockets, pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", sockets)
        patch.delenv("MPLBACKEND", raising=False)
        manager = KernelManager(
            transport="ipc",
            ip=f"{sockets}/kernel",
            connection_file=f"{sockets}/kernel.json",
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        )
        manager.start_kernel(cwd=folder)
        client = manager.client()
        client.start_channels()
        try:
            client.wait_for_ready(120)
            opened = Notebook(manager, client)
            assert not opened.run("import sys; sys.modules['ipywidgets'] = None")
            assert not opened.run("import numpy as np, soundtex")
            yield opened
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)


def without_bars(outputs):
    return [output for output in outputs if "<progress" not in output.get("text/html", "")]


def test_the_tour_runs_and_shows_only_its_results(notebook):
    cells = [cell for cell in json.loads(TOUR.read_bytes())["cells"] if "outputs" in cell]
    assert not any(cell["outputs"] for cell in cells), "store it without its outputs"
    shown = [without_bars(notebook.run("".join(cell["source"]))) for cell in cells]
    nothing, (nearest,), (figure,), (player,), (table,), (scores,) = shown
    assert not nothing
    assert nearest["text/plain"].count("rain") == 2 * 5  # the other takes: their ids and labels
    assert "image/png" in figure
    assert "<audio controls" in player["text/html"]
    assert "subband_var_20Hz" in table["text/html"]
    assert scores["text/plain"] == "array([1., 1., 1.])"


@pytest.mark.parametrize("before", ["pass", "%matplotlib inline"])
def test_a_figure_shows_once_and_only_when_it_is_asked_for(notebook, before):
    assert not notebook.run(f"{before}\nfigure = soundtex.plot('library/a/s0.wav')")
    (figure,) = notebook.run("figure")
    assert "image/png" in figure


def test_a_loop_of_quick_calls_does_not_fill_the_page(notebook):
    outputs = notebook.run(
        "noise = np.random.default_rng(0).normal(size=(1, 40_000))\n"
        "for _ in range(30): soundtex.measure_many(noise, 20_000)"
    )
    assert len(outputs) < 10  # on a busy machine, a few may last long enough to get a bar


def test_many_bad_sounds_give_one_short_warning(notebook):
    code = "_ = soundtex.measure_many(['library/a/s0.wav', *[np.zeros(9000)] * 500], 20_000)"
    text = "".join(output["stream"] for output in without_bars(notebook.run(code)))
    assert "SoundtexWarning: 500 of 501 sounds could not be measured" in text
    assert len(text.splitlines()) < 12


def test_workers_start_from_a_kernel_show_one_bar_and_end_with_the_cell(notebook):
    (bar,) = notebook.run("stored = soundtex.analyze('library', 'library.zarr', workers=2)")
    assert "4/4 sounds" in bar["text/plain"]
    assert 'value="4.000" max="4"' in bar["text/html"]
    assert not notebook.processes()
    assert notebook.value("soundtex.pca(stored).sizes['sound']") == "4"


@pytest.mark.parametrize(
    "call",
    [
        "measure_many([noise] * 3000, 20_000, workers=2)",
        "measure_many('long.wav', segment=2, workers=1)",
        "synthesize(soundtex.measure(noise, rate=20_000), seconds=60)",
    ],
    ids=["threads", "workers", "synthesis"],
)
def test_an_interrupt_stops_the_work_and_leaves_nothing_running(notebook, call):
    assert not notebook.run(
        "import soundfile\n"
        "noise = np.random.default_rng(0).normal(size=40_000) ** 3 / 100\n"
        "soundfile.write('long.wav', np.tile(noise, 1000), 20_000)"
    )
    outputs = notebook.run(f"soundtex.{call}", interrupt_if=re.compile("sounds.* left").search)
    assert without_bars(outputs) == [{"error": "KeyboardInterrupt"}]
    assert "stopped after" in outputs[-2]["text/plain"]
    assert not notebook.processes()
    at_work = (
        "import sys, traceback; sum('soundtex' in frame.f_globals.get('__name__', '') "
        "for top in sys._current_frames().values() for frame, _ in traceback.walk_stack(top))"
    )
    wait_until(lambda: notebook.value(at_work) == "0")
    assert notebook.value("soundtex.measure_many('library').sizes['sound']") == "4"
