"""A workflow's folder of stores and syntheses, which its conditions and other runs can share.

Each is named PRESET-SETTINGS-CODE, by digests of its settings and of the code that fills it. So
another version of the code makes its own beside it, and neither reuses nor removes anything.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import xarray as xr

from soundtex.batches.analysis.request import AnalysisRequest
from soundtex.batches.analysis.run import analyze_catalogue
from soundtex.batches.synthesis.plan import Targets
from soundtex.batches.synthesis.run import SynthesisBatch, synthesize_targets
from soundtex.batches.synthesis.targets import Target, targets_in_dataset
from soundtex.batches.synthesis.tasks import make_wav
from soundtex.errors import writing_to
from soundtex.execution.pool import Pool
from soundtex.experiments.cache import digest
from soundtex.experiments.code_version import code_version
from soundtex.experiments.edited import edited_targets, started_targets
from soundtex.experiments.materials import Exemplar, by_sound
from soundtex.experiments.selection import Selection
from soundtex.experiments.workflow import Workflow
from soundtex.locations.files import require_vacant
from soundtex.locations.locking import exclusive
from soundtex.model_choice import with_statistics
from soundtex.outputs.naming import wav_name
from soundtex.sources.catalogue import Catalogue
from soundtex.store.datasets import of_store
from soundtex.store.schema import OK
from soundtex_core import presets
from soundtex_core.model import Model, StatisticsModel

WORK = "work"  # in a run's folder, unless it shares one


@contextmanager
def locked_folder(folder: Path, marker: str, what: str) -> Iterator[None]:
    """Lock a folder for this run. Unless it has the file `marker`, it must be empty."""
    lock = f"{marker}.lock"
    with writing_to(folder):
        if not (folder / marker).exists():
            require_vacant(folder, what, lock)
    with exclusive(folder / lock, folder), writing_to(folder):
        (folder / marker).touch()
        yield


def _folder_name(made_by: object, model: Model, *settings: object) -> str:
    configuration = json.dumps(model.configuration(), sort_keys=True)
    parts = digest(configuration, *settings)[:8], code_version(made_by, model)
    return "-".join([presets.name_of(model), *parts])


def store_name(model: Model, *settings: object) -> str:
    """Name a store so that equal ones share it, whatever a recipe calls them."""
    return f"{_folder_name(analyze_catalogue, model, *settings)}.zarr"


def other_versions(folder: Path) -> list[Path]:
    """Find the folders with the same settings from other code. Release 0.1.0's have no CODE."""
    settings = folder.name.rpartition("-")[0]
    return sorted(set(folder.parent.glob(f"{settings}*")) - {folder})


@dataclass
class WorkFolder:
    """The folder `home`, as one workflow uses it. It counts what it measures and synthesizes."""

    home: Path
    workflow: Workflow
    pool: Pool
    show_progress: bool
    measured: int = 0
    synthesized: int = 0
    _stores: dict[Model, tuple[xr.Dataset, dict[str, str]]] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.home / self.workflow.fields.sounds

    def store_path(self, model: Model) -> Path:
        return self.folder / "stores" / store_name(model, self.workflow.measured_seconds)

    def output_folder(self, name: str) -> Path:
        """The folder of a condition's syntheses."""
        options, edit = self.workflow.syntheses[name], self.workflow.conditions[name].edit
        settings = self.workflow.measured_seconds, options.options, *([edit] if edit else [])
        return self.folder / "syntheses" / _folder_name(make_wav, options.model, *settings)

    def code_versions(self) -> dict[str, str]:
        """Give the digest of the code that synthesizes each condition."""
        syntheses = self.workflow.syntheses.items()
        return {name: code_version(make_wav, options.model) for name, options in syntheses}

    def superseded(self) -> list[Path]:
        """List the folders that this run would have used, had this code filled them."""
        used = {*map(self.store_path, self._stores)}
        used |= {*map(self.output_folder, self.workflow.syntheses)}
        return [other for folder in sorted(used) for other in other_versions(folder)]

    def count_missing(self, ids: list[str]) -> dict[str, int]:
        """Count each condition's syntheses that have no file and are no earlier condition's."""
        counts, seen = {}, set()
        for name in self.workflow.syntheses:
            folder, seeds = self.output_folder(name), self.workflow.conditions[name].seeds
            new = [seed for seed in seeds if (folder, seed) not in seen]
            seen |= {(folder, seed) for seed in new}
            counts[name] = sum(
                not (folder / wav_name(sound, seed)).exists() for sound in ids for seed in new
            )
        return counts

    def measure(
        self, catalogue: Catalogue, store: Path, model: Model
    ) -> tuple[xr.Dataset, dict[str, str]]:
        """Update a store. Return the catalogue's rows that are ok, and the others' causes."""
        request = AnalysisRequest(
            with_statistics(model, "analysis"), ids_decide=True, show_progress=self.show_progress
        )
        report = analyze_catalogue(catalogue, store, request, self.pool)
        self.measured += report.measured
        dataset, wanted = of_store(store), [entry.sound for entry in catalogue.entries]
        rows = dataset.get_index("sound").isin(wanted) & (dataset["status"].to_numpy() == OK)
        return (dataset if rows.all() else dataset.isel(sound=rows)), report.failures

    def statistics(
        self, sounds: Selection, ids: list[str], model: Model
    ) -> tuple[xr.Dataset, dict[str, str]]:
        """Measure originals. The first call for a model must name all that a later one does."""
        if model not in self._stores:
            catalogue = sounds.catalogue(ids, self.workflow.measured_seconds)
            self._stores[model] = self.measure(catalogue, self.store_path(model), model)
        dataset, failures = self._stores[model]
        rows, wanted = dataset.get_index("sound").isin(ids), set(ids)
        return (
            dataset if rows.all() else dataset.isel(sound=rows),
            {sound: why for sound, why in failures.items() if sound in wanted},
        )

    def synthesize(
        self, sounds: Selection, name: str, starts: Sequence[Exemplar], action: str
    ) -> SynthesisBatch:
        """Make what is missing of one condition's syntheses. `action` names the progress bar.

        `starts` are the sounds of the condition that it starts from, if it does.
        """
        condition, options = self.workflow.conditions[name], self.workflow.syntheses[name]
        seconds, edit = self.workflow.measured_seconds, condition.edit
        whole, targets = SynthesisBatch([]), list[Target]()

        def add(some: Targets, seeds: range) -> None:
            batch = synthesize_targets(
                some,
                seeds,
                self.output_folder(name),
                options,
                self.pool,
                show_progress=self.show_progress,
                action=action,
            )
            whole.rows += batch.rows
            whole.failures |= batch.failures
            self.synthesized += batch.made

        plain: Targets
        if isinstance(options.model, StatisticsModel):
            dataset, whole.failures = self.statistics(sounds, sounds.chosen, options.model)
            plain = partial(targets_in_dataset, dataset, options.model)
        else:
            plain = partial(iter, [Target(s, sounds.excerpt(s, seconds)) for s in sounds.chosen])
        if not edit:
            add(plain, condition.seeds)
            return whole
        by_id = {target.sound: target for target in plain()}
        ordered = [by_id[sound] for sound in sounds.chosen if sound in by_id]
        targets += edited_targets(ordered, sounds.table["label"].to_dict(), options, edit)
        if not edit.start:
            add(partial(iter, targets), condition.seeds)
            return whole
        known, scratch = by_sound(starts), self.folder / "starts"
        for sound in by_id.keys() - known.keys():
            whole.failures[sound] = f"it has no sound in {edit.start} to start from"
        for seed in condition.seeds:
            started = started_targets(targets, known, seed, edit, options.model.rate, scratch)
            add(partial(iter, started), range(seed, seed + 1))
        return whole
