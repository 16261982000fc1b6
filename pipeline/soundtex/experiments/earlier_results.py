"""Keep what a run is about to replace, where it could not be made again.

A run replaces files and never writes over them, so a hard link keeps one at no cost.
"""

import os
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from soundtex.errors import writing_to
from soundtex.locations.files import remove_tree
from soundtex.version import __version__

EARLIER = "earlier"


def keep_other_release(out: Path, record: Mapping[str, Any], names: Iterable[str]) -> None:
    """If another release wrote `record`, keep these files and folders in `earlier/VERSION`."""
    version = str(record.get("versions", {}).get("soundtex", __version__))
    if version != __version__:
        folder = re.sub(r"^\.|[^\w.+-]", "_", version)
        _keep([out / name for name in names], out / EARLIER / folder)


def keep_heard_stimuli(keys: Path, stimuli: Path) -> None:
    """Keep all the stimuli beside each test's key that lacks them.

    A key names stimuli by their paths, which later runs use for other sounds.
    """
    for key in keys.glob("*.json") if stimuli.is_dir() else ():
        _keep(stimuli.iterdir(), key.with_suffix(""))


def _keep(paths: Iterable[Path], kept: Path) -> None:
    """Fill the folder `kept`, which appears only when it is whole, unless it exists."""
    if kept.exists():
        return
    with writing_to(kept):
        remove_tree(unfinished := kept.with_name(f"{kept.name}.partial"))
        unfinished.mkdir(parents=True)
        for path in paths:
            if path.is_dir():
                shutil.copytree(path, unfinished / path.name, copy_function=_link)
            elif path.exists():
                _link(path, unfinished / path.name)
        unfinished.rename(kept)


def _link(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every disk has them
        shutil.copy2(source, target)
