"""The atlas of 100,000 sounds: building it, and how fast its page answers in Chromium.

    python -m benchmarks.atlas [FOLDER [PART ...]]

The parts are build, page and recall. With a FOLDER, the store and the report are kept there, and a
part can be run alone; they take 1 GB. The sounds are the blends of `benchmarks.search`, which have
no recordings, so no clip is made. The page is drawn without a graphics card. A time runs from the
input event to the end of the frame that shows its result. Beside it is the processor time of the
page's thread, which a busy machine changes far less.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bench import command, heading, peak_memory, recordings, row, timed
from benchmarks.search import store_of
from soundtex.analyses.search_index import space_of
from soundtex.api.selection import select
from soundtex.reporting.folder import copy_page
from soundtex.reporting.similarity_map import NEIGHBOURS
from tests.browser import watched_page

SOUNDS, REPEATS, QUERIES = 100_000, 5, 200

# After each input event, note the time until the frame that follows it has been drawn.
STOPWATCH = """() => {
  window.answers = [];
  for (const type of ["wheel", "mouseup", "input", "change", "click"]) {
    addEventListener(type, (event) => answers.push(new Promise((resolve) =>
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - event.timeStamp)))
    )), { capture: true, passive: true });
  }
}"""


def build(home):
    store, out = store_of(SOUNDS, home), home / "atlas"
    megabytes, seconds = peak_memory(command("report", store, out, "--limit", 2, "--workers", 0))
    sizes = [file.stat().st_size for file in out.rglob("*") if file.is_file()]
    row(f"`report` on {SOUNDS:,} sounds, without clips", f"{seconds:.0f} s; {megabytes:.0f} MB")
    row("Its folder", f"{sum(sizes) / 1e6:.0f} MB in {len(sizes):,} files")
    row("Of which the page opens", f"{(out / 'data' / 'corpus.js').stat().st_size / 1e6:.0f} MB")


def open_atlas(page, home):
    page.goto((home / "atlas" / "index.html").as_uri())
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    assert page.evaluate("map.inView.length") == SOUNDS


def thread_clock(tab):
    """Return a function that reads the processor time of the page's thread, in seconds."""
    session = tab.context.new_cdp_session(tab)
    session.send("Performance.enable")

    def read():
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "ThreadTime")

    return read


def show(what, times, target):
    """Each of the `times` is a pair: on the wall's clock, and on the thread's."""
    (seconds, busy), worst = np.median(times, 0), np.max(times, 0)[0]
    row(what, f"{seconds:.2f} s; {worst:.2f} s at worst; {busy:.2f} s of processor time", target)


def page(home):
    copy_page(home / "atlas")
    with watched_page(viewport={"width": 1440, "height": 900}) as tab:
        tab.set_default_timeout(120_000)
        opening = []
        for _ in range(3):
            tab.goto("about:blank")
            clock = thread_clock(tab)
            start, seconds = clock(), timed(lambda: open_atlas(tab, home))[1]
            opening.append((seconds, clock() - start))
        show("Opening", opening, "5 s")
        tab.evaluate(STOPWATCH)

        def measure(what, act, target="0.3 s", begin=lambda turn: None):
            times = []
            for turn in range(REPEATS):
                begin(turn)
                tab.evaluate("Promise.all(answers.splice(0))")
                before, start = tab.url, clock()
                act(turn)
                tab.wait_for_function("(before) => location.href !== before", arg=before)
                times.append((max(tab.evaluate("Promise.all(answers)")) / 1000, clock() - start))
            show(what, times, target)

        def draw(turn):
            tab.keyboard.down("Shift")
            for step, angle in enumerate(np.linspace(0, 2 * np.pi, 48)):
                reach = 1 - 0.02 * turn
                tab.mouse.move(660 + 380 * reach * np.cos(angle), 340 + 240 * np.sin(angle))
                if not step:
                    tab.mouse.down()
            tab.keyboard.up("Shift")

        def type_bound(turn):
            tab.get_by_label("brightness from").fill(str(100 * (turn + 1)))

        tab.mouse.move(660, 340)
        measure("A zoom", lambda turn: tab.mouse.wheel(0, -30))
        tab.click("#zoom-fit")
        measure("A lasso round most of the map", lambda turn: tab.mouse.up(), begin=draw)
        tab.click("#clear")
        tab.select_option("#filter-column", "brightness")
        measure("A filter of numbers", lambda turn: tab.keyboard.press("Enter"), begin=type_bound)
        measure("A filter of categories", lambda turn: tab.locator("#legend button").first.click())
        tab.click("#clear")
        measure("A search", lambda turn: tab.fill("#search", f"take_00{turn}"), "")
        tab.click("#clear")
        names = ["brightness", "sound", "sparsity", "label", "outlier_score"]
        measure("A change of colour", lambda turn: tab.select_option("#colour", names[turn]), "")
        measure("A sort", lambda turn: tab.locator("#table thead button").nth(turn).click(), "")


def recall(home):
    """Compare the page's neighbours with the exact ones, from one pass over the statistics."""
    whole = select(store_of(SOUNDS, home), None)[0]
    rows, space = np.random.default_rng(0).choice(SOUNDS, QUERIES, replace=False), space_of(whole)
    rows.sort()
    asked = whole.among(np.isin(np.arange(SOUNDS), rows))
    wanted = np.concatenate(asked.map(lambda sounds, _: space.directions(sounds)))
    cosines = np.concatenate(whole.map(lambda sounds, _: space.directions(sounds) @ wanted.T))
    cosines[rows, np.arange(QUERIES)] = -1
    exact = np.argpartition(cosines, -NEIGHBOURS, 0)[-NEIGHBOURS:].T
    with watched_page() as tab:
        open_atlas(tab, home)
        found = [tab.evaluate(f"detailsOf({at})")["neighbours"] for at in rows]
    shares = [np.isin(a, [near for near, _ in b]).mean() for a, b in zip(exact, found, strict=True)]
    row(f"The exact {NEIGHBOURS} neighbours that the atlas lists", f"{np.mean(shares):.1%}")


def main(folder=None, *names):
    parts = {part.__name__: part for part in (build, page, recall)}
    recordings("esc10"), recordings("textures")
    heading("The atlas")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or parts:
            parts[name](Path(folder or scratch).absolute())


if __name__ == "__main__":
    main(*sys.argv[1:])
