"""The analyses that a recipe can ask for. Each gives a section of the page."""

from collections.abc import Callable

from soundtex.experiments.page import Section
from soundtex.experiments.run_data import RunData
from soundtex.experiments.sections import (
    corpus,
    ears,
    listener,
    networks,
    residuals,
    stages,
    syntheses,
    trained,
)
from soundtex.experiments.workflow import Analysis

ANALYSES: dict[Analysis, Callable[[RunData], Section]] = {
    "variation": corpus.variation,
    "pca": corpus.pca,
    "noise-distance": corpus.noise_distance,
    "predicted-realism": corpus.predicted_realism,
    "residuals": residuals.residuals,
    "network": networks.network,
    "training": trained.training,
    "listener-by-ear": ears.listener_by_ear,
    "listener": listener.model_listener,
    "listener-by-sound": listener.by_sound,
    "listener-by-tonality": residuals.listener_by_tonality,
    "convergence": syntheses.convergence,
    "measures": syntheses.measures,
    "similarity": syntheses.similarity,
    "cochleagrams": syntheses.cochleagrams,
    "spectrograms": networks.spectrograms,
    "statistics": syntheses.statistics,
    "marginals": stages.marginals,
    "maps": stages.maps,
    "filters": stages.filters,
    "stages": stages.stages,
    "c2-stages": stages.c2_stages,
}
