"""Take the picture of the atlas, from the demo's generated sounds. It needs Chromium on PATH.

`make pictures` runs this. Give it a folder that `soundtex demo` filled, to save making one.
"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import soundtex

PICTURE = Path(__file__).parent / "images" / "atlas.png"
VIEW = "#sound=crickets_2"
LOADED = "() => [...document.querySelectorAll('audio')].every((audio) => audio.duration)"


def photograph(demo: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 760}, offline=True)
        page.set_default_timeout(120_000)
        page.goto((demo.absolute() / "report" / "index.html").as_uri() + VIEW)
        page.wait_for_selector("#rings .near")
        page.wait_for_function(LOADED)
        page.wait_for_timeout(1000)  # for the players' spinners to fade
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if len(sys.argv) == 1:
            soundtex.demo(scratch)
        photograph(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
