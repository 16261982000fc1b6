"""The whole job on sounds that need no download."""

from pathlib import Path

from soundtex.api.arguments import AnyPath, local
from soundtex.api.library import analyze, synthesize_batch
from soundtex.api.report import report
from soundtex.demo_sounds import MANIFEST, write_library

SYNTHESIZED = ("rain", "fire", "stream", "applause")


def demo(
    folder: AnyPath = "soundtex-demo",
    *,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    progress: bool = True,
) -> dict[Path, list[Path]]:
    """Generate three dozen textures, analyze them, synthesize four, and write a report.

    Parameters
    ----------
    folder : path
        A new or empty local folder, or an earlier demo's. The report is `report/index.html` in it.
    workers, cluster
        Where the work runs, as in `analyze`.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    dict of pathlib.Path to list of pathlib.Path
        The four originals, each with its two syntheses.

    Examples
    --------
    >>> import soundtex
    >>> made = soundtex.demo("demo", progress=False)
    >>> [original.name for original in made]
    ['rain_2.wav', 'fire_2.wav', 'stream_2.wav', 'applause_2.wav']
    """
    write_library(local(folder))
    home = Path(folder).expanduser()
    store = analyze(
        home / MANIFEST, home / "textures.zarr", workers=workers, cluster=cluster, progress=progress
    )
    chosen = store.sel(sound=[f"{kind}_2" for kind in SYNTHESIZED])
    manifest = synthesize_batch(
        chosen, home / "synthetic", seeds=2, workers=workers, cluster=cluster, progress=progress
    )
    report(store, home / "report", syntheses=home / "synthetic", workers=0, progress=progress)
    return {
        home / path: [
            home / "synthetic" / name for name in manifest["path"][manifest["source"] == sound]
        ]
        for sound, path in zip(chosen["sound"].to_numpy(), chosen["path"].to_numpy(), strict=True)
    }
