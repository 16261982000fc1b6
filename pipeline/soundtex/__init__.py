"""Sound texture statistics for whole libraries: measure them, store them, synthesize from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from soundtex.errors import SoundtexError, SoundtexWarning
from soundtex.version import __version__

if TYPE_CHECKING:
    from soundtex.api.clusters import open_cluster
    from soundtex.api.compare import compare
    from soundtex.api.demo import demo
    from soundtex.api.library import analyze, info, open_store, synthesize_batch
    from soundtex.api.morph import morph
    from soundtex.api.plots import plot
    from soundtex.api.presets import models
    from soundtex.api.questions import (
        export,
        noise_distance,
        pca,
        pca_statistics,
        query,
        report,
        variation,
    )
    from soundtex.api.search import build_index, duplicates, outliers, similar
    from soundtex.api.sounds import Synthesis, measure, synthesize
    from soundtex.api.workflows import (
        Experiment,
        listening_test,
        run_workflow,
        score_answers,
        workflows,
    )

__all__ = [
    "Experiment",
    "SoundtexError",
    "SoundtexWarning",
    "Synthesis",
    "__version__",
    "analyze",
    "build_index",
    "compare",
    "demo",
    "duplicates",
    "export",
    "info",
    "listening_test",
    "measure",
    "models",
    "morph",
    "noise_distance",
    "open_cluster",
    "open_store",
    "outliers",
    "pca",
    "pca_statistics",
    "plot",
    "query",
    "report",
    "run_workflow",
    "score_answers",
    "similar",
    "synthesize",
    "synthesize_batch",
    "variation",
    "workflows",
]

# Loaded on first use, so that `soundtex --help` and each worker import no more than they need.
_HOMES = {
    "clusters": ("open_cluster",),
    "compare": ("compare",),
    "demo": ("demo",),
    "library": ("analyze", "info", "open_store", "synthesize_batch"),
    "morph": ("morph",),
    "plots": ("plot",),
    "questions": (
        "export",
        "noise_distance",
        "pca",
        "pca_statistics",
        "query",
        "report",
        "variation",
    ),
    "search": ("build_index", "duplicates", "outliers", "similar"),
    "presets": ("models",),
    "sounds": ("Synthesis", "measure", "synthesize"),
    "workflows": ("Experiment", "listening_test", "run_workflow", "score_answers", "workflows"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"soundtex.api.{home}"), name)
    raise AttributeError(f"module 'soundtex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
