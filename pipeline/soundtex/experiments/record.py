"""What a run keeps in run.json, to be repeated and to have its listening test built."""

import json
import platform
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from soundtex.errors import SoundtexError, errors_about
from soundtex.experiments.material import Material
from soundtex.experiments.sounds import fingerprint
from soundtex.locations.files import write_atomically
from soundtex.locations.markers import RUN_MARKER
from soundtex.version import __version__

FORMAT_VERSION = 1
RECORD = "run.json"
LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "soundfile", "av", "dask", "zarr")
FRONT = ("title", "paper", "finding", "choices")


def begun(workflow: str, before: Mapping[str, Any]) -> dict[str, Any]:
    """Of a run that has not ended. `files` are the page's, which the next one may remove."""
    files = before.get("files", [])
    return {"soundtex_format": FORMAT_VERSION, "workflow": workflow, "ended": False, "files": files}


def ended(material: Material, options: Mapping[str, Any]) -> dict[str, Any]:
    workflow, sounds, design = material.workflow, material.sounds, material.design
    versions = {name: metadata.version(name) for name in LIBRARIES}
    return begun(workflow.name, {}) | {
        "ended": True,
        **{name: getattr(workflow.top, name) for name in FRONT},
        "options": dict(options),
        "corpus": {
            "fingerprint": fingerprint(sounds),
            "sounds": sounds.in_corpus,
            "chosen": len(sounds.chosen),
        },
        "seeds": {name: list(own.seeds) for name, own in workflow.treatments.items()},
        "syntheses": {
            name: {"model": own.model.configuration(), **own.options}
            for name, own in workflow.syntheses.items()
        },
        "versions": {"soundtex": __version__, "python": platform.python_version(), **versions},
        "design": design and asdict(design),
        "farthest": material.farthest,
    }


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    write_atomically(folder / RECORD, json.dumps(record, indent=1).encode())


def read_record(folder: Path) -> dict[str, Any]:
    """Empty if the folder has no run."""
    if not ((folder / RUN_MARKER).exists() and (folder / RECORD).exists()):
        return {}
    with errors_about(folder / RECORD):
        try:
            record = dict(json.loads((folder / RECORD).read_bytes()))
            newer = record["soundtex_format"] > FORMAT_VERSION
            needed = ("options", "corpus", "design", "farthest", *FRONT) * bool(record["ended"])
            if not newer and not {"workflow", "files", *needed} <= record.keys():
                raise ValueError
        except (ValueError, KeyError, TypeError) as error:
            raise SoundtexError("is damaged. Delete it, and run the workflow again") from error
        if newer:
            raise SoundtexError(
                "was written by a newer soundtex. Upgrade, or choose another folder"
            )
    return record
