"""The whole job on sounds that need no download."""

from pathlib import Path

from soundtex.api.arguments import AnyPath, local
from soundtex.api.library import analyze, synthesize_batch
from soundtex.api.questions import report
from soundtex.demonstration.library import MANIFEST, write_library

HEARD = ("rain", "fire", "crickets", "applause")


def demo(
    folder: AnyPath = "soundtex-demo",
    *,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    progress: bool = True,
) -> dict[Path, list[Path]]:
    """Generate three dozen textures, analyze them, and synthesize four with two seeds each.

    It ends with a report, in `report/index.html`. Returns those four originals, each with its
    syntheses.
    """
    write_library(local(folder))
    home = Path(folder).expanduser()
    store = analyze(
        home / MANIFEST, home / "textures.zarr", workers=workers, cluster=cluster, progress=progress
    )
    chosen = store.sel(sound=[f"{kind}_2" for kind in HEARD])
    made = synthesize_batch(
        chosen, home / "synthetic", seeds=2, workers=workers, cluster=cluster, progress=progress
    )
    report(store, home / "report", syntheses=home / "synthetic", workers=0, progress=progress)
    return {
        home / path: [home / "synthetic" / name for name in made["path"][made["source"] == sound]]
        for sound, path in zip(chosen["sound"].to_numpy(), chosen["path"].to_numpy(), strict=True)
    }
