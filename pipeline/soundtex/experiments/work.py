"""The stores and syntheses that conditions share, and workflows too if they share the folder."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import xarray as xr

from soundtex.batches.analysis.rows import ExcerptOptions
from soundtex.batches.analysis.run import analyze_catalogue
from soundtex.batches.synthesis.run import Batch, synthesize_targets
from soundtex.batches.synthesis.targets import stored_targets
from soundtex.batches.synthesis.tasks import Target
from soundtex.errors import writing_to
from soundtex.execution.pool import Pool
from soundtex.experiments.ledger import digest
from soundtex.experiments.recipe import Workflow
from soundtex.experiments.sounds import Sounds
from soundtex.locations.files import require_vacant
from soundtex.locations.locking import exclusive
from soundtex.outputs.folder import SynthesisOptions
from soundtex.outputs.naming import wav_name
from soundtex.sources.catalogue import Catalogue
from soundtex.store.datasets import of_store
from soundtex.store.schema import OK
from soundtex_core import presets
from soundtex_core.model import Model

WORK = "work"  # in a run's folder, unless it shares one


@contextmanager
def held(folder: Path, marker: str, what: str) -> Iterator[None]:
    """For this run alone. The marker says that the folder is ours."""
    lock = f"{marker}.lock"
    with writing_to(folder):
        if not (folder / marker).exists():
            require_vacant(folder, what, lock)
    with exclusive(folder / lock, folder), writing_to(folder):
        (folder / marker).touch()
        yield


def name_for(model: Model, *more: object) -> str:
    """The same for the same settings, whatever a recipe calls them."""
    configuration = json.dumps(model.configuration(), sort_keys=True)
    return f"{presets.name_of(model)}-{digest(configuration, *more)[:8]}"


@dataclass(frozen=True)
class Layout:
    home: Path
    workflow: Workflow

    @property
    def folder(self) -> Path:
        return self.home / self.workflow.top.sounds

    def store(self, model: Model) -> Path:
        return self.folder / "stores" / f"{name_for(model, self.workflow.measured_seconds)}.zarr"

    def syntheses(self, recipe: SynthesisOptions) -> Path:
        name = name_for(recipe.model, self.workflow.measured_seconds, recipe.options)
        return self.folder / "syntheses" / name

    def lacking(self, ids: list[str]) -> dict[str, int]:
        """For each condition, the syntheses that have no file and are no earlier condition's."""
        counts, seen = {}, set()
        for name, recipe in self.workflow.syntheses.items():
            folder, seeds = self.syntheses(recipe), self.workflow.treatments[name].seeds
            new = [seed for seed in seeds if (folder, seed) not in seen]
            seen |= {(folder, seed) for seed in new}
            counts[name] = sum(
                not (folder / wav_name(sound, seed)).exists() for sound in ids for seed in new
            )
        return counts


@dataclass
class Work:
    layout: Layout
    pool: Pool
    show_progress: bool
    measured: int = 0
    synthesized: int = 0
    _opened: dict[Model, tuple[xr.Dataset, dict[str, str]]] = field(default_factory=dict)

    def measure(
        self, catalogue: Catalogue, store: Path, model: Model
    ) -> tuple[xr.Dataset, dict[str, str]]:
        """The catalogue's rows that are ok, in the store's order, and why the others are not."""
        report = analyze_catalogue(
            catalogue,
            store,
            model,
            ExcerptOptions(),
            self.pool,
            prune=False,
            show_progress=self.show_progress,
        )
        self.measured += report.measured
        dataset, wanted = of_store(store), [entry.sound for entry in catalogue.entries]
        rows = dataset.get_index("sound").isin(wanted) & (dataset["status"].to_numpy() == OK)
        return (dataset if rows.all() else dataset.isel(sound=rows)), report.failures

    def statistics(
        self, sounds: Sounds, ids: list[str], model: Model
    ) -> tuple[xr.Dataset, dict[str, str]]:
        """The first call for a model must name every sound that a later one does."""
        if model not in self._opened:
            catalogue = sounds.catalogue(ids, self.layout.workflow.measured_seconds)
            self._opened[model] = self.measure(catalogue, self.layout.store(model), model)
        dataset, failures = self._opened[model]
        rows, wanted = dataset.get_index("sound").isin(ids), set(ids)
        return (
            dataset if rows.all() else dataset.isel(sound=rows),
            {sound: why for sound, why in failures.items() if sound in wanted},
        )

    def synthesize(
        self, sounds: Sounds, recipe: SynthesisOptions, seeds: range, action: str
    ) -> Batch:
        seconds, failures = self.layout.workflow.measured_seconds, dict[str, str]()
        if recipe.model.storable:
            dataset, failures = self.statistics(sounds, sounds.chosen, recipe.model)
            targets = partial(stored_targets, dataset, recipe.model)
        else:
            targets = partial(iter, [Target(s, sounds.excerpt(s, seconds)) for s in sounds.chosen])
        folder = self.layout.syntheses(recipe)
        batch = synthesize_targets(
            targets,
            seeds,
            folder,
            recipe,
            self.pool,
            show_progress=self.show_progress,
            action=action,
        )
        batch.failures |= failures
        self.synthesized += batch.made
        return batch
