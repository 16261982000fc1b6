"""The analyses that a recipe can ask for. Each gives a section of the page."""

from collections.abc import Callable

from soundtex.experiments.material import Material
from soundtex.experiments.recipe import Analysis
from soundtex.experiments.sections import corpus, listener, pictures, residuals, syntheses
from soundtex.experiments.sections.section import Section

ANALYSES: dict[Analysis, Callable[[Material], Section]] = {
    "variation": corpus.variation,
    "pca": corpus.pca,
    "noise-distance": corpus.noise_distance,
    "predicted-realism": corpus.predicted_realism,
    "residuals": residuals.residuals,
    "listener": listener.model_listener,
    "convergence": syntheses.convergence,
    "measures": syntheses.measures,
    "similarity": syntheses.similarity,
    "cochleagrams": pictures.cochleagrams,
    "statistics": pictures.statistics,
}
