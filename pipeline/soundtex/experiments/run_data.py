"""Measure, synthesize and cut all the sounds that a workflow's analyses look at."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.noise_distance import noise_distance
from soundtex.batches.synthesis.plan import rough_seconds
from soundtex.errors import SoundtexError
from soundtex.experiments.cache import StepCache
from soundtex.experiments.recipe import Workflow
from soundtex.experiments.selection import Selection, with_checksums
from soundtex.experiments.stimuli import plan_stimuli, write_stimuli
from soundtex.experiments.work_folder import WorkFolder, other_versions, store_name
from soundtex.listening.design import Design
from soundtex.listening.model_listener import StatisticsById
from soundtex.locations.files import remove_tree
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.recordings import without_early_end_warning
from soundtex.store.labelled import statistics_of
from soundtex_core.model import Model

STIMULI = "stimuli"
LEFT_OUT_COLUMNS = ["source", "condition", "seed", "cause"]


@dataclass
class RunData:
    """What a run made.

    `originals` has every sound's statistics, and `syntheses` the rows of every condition's
    manifest. `stimuli` lists the files that are played, and `left_out` those that could not be.
    """

    workflow: Workflow
    sounds: Selection
    originals: xr.Dataset
    syntheses: pd.DataFrame
    stimuli: pd.DataFrame
    left_out: pd.DataFrame
    folder: Path  # of the stimuli
    work: WorkFolder
    cache: StepCache

    @cached_property
    def corpus(self) -> Corpus:
        """The statistics of the chosen sounds."""
        rows = self.originals.get_index("sound").isin(self.sounds.chosen)
        return Corpus.of(self.originals if rows.all() else self.originals.isel(sound=rows))

    @cached_property
    def warnings(self) -> dict[str, str]:
        """The warnings of each recording. Being shorter than the recipe asks is no fault."""
        messages = self.originals["message"].to_series().items()
        kept = {
            sound: "; ".join(without_early_end_warning(text.split("; ")))
            for sound, text in messages
        }
        return {sound: text for sound, text in kept.items() if text}

    @cached_property
    def titles(self) -> dict[str, str]:
        return {name: condition.title for name, condition in self.workflow.conditions.items()}

    @cached_property
    def design(self) -> Design | None:
        """The design of the listening test, if the recipe has one."""
        procedure = self.workflow.procedure
        if procedure is None:
            return None
        against = self._by_condition("against")
        all_but_reference = self.titles.keys() - {procedure.reference}
        scored = against if procedure.kind == "choice" else all_but_reference
        groups = self.sounds.table.groupby("label")["group"].max()
        return Design(
            procedure,
            {name: title for name, title in self.titles.items() if name in scored},
            against,
            self._by_condition("block"),
            groups.to_dict() if procedure.kind == "identification" else {},
        )

    @cached_property
    def farthest(self) -> dict[str, list[str]]:
        """For each condition that asks, the sounds farthest from noise in its class."""
        return {
            name: noise_distance(self.corpus, self.corpus, group)["sound"].to_numpy().tolist()
            for name, group in self._by_condition("farthest").items()
        }

    def _by_condition(self, field: str) -> dict[str, str]:
        """Collect a field of the recipe's conditions, from those that give it."""
        values = {name: getattr(c.fields, field) for name, c in self.workflow.conditions.items()}
        return {name: value for name, value in values.items() if value}

    @cached_property
    def original_statistics(self) -> StatisticsById:
        return _sorted_by_id(self.originals, self.workflow.analysis_model)

    @cached_property
    def stimulus_statistics(self) -> StatisticsById:
        return self.measure_stimuli(self.workflow.analysis_model)

    def measure_originals(self, model: Model) -> StatisticsById:
        """Measure every recording, chosen or not, and return the statistics by id."""
        dataset, _ = self.work.statistics(self.sounds, list(self.sounds.table.index), model)
        return _sorted_by_id(dataset, model)

    def measure_stimuli(self, model: Model) -> StatisticsById:
        """Measure the stimuli, and return their statistics by path."""
        paths = self.stimuli["path"]
        catalogue = Catalogue.of(
            self.folder, [Entry(path, names.escape(path), named=True) for path in paths], {}
        )
        store = self.cache.folder / f"heard-{store_name(model)}"
        for stale in other_versions(store):
            remove_tree(stale)
        dataset, failures = self.work.measure(catalogue, store, model)
        for path, why in failures.items():
            raise SoundtexError(f"{self.folder / path}: {why}")
        return _sorted_by_id(dataset, model)

    def example_sounds(self, count: int) -> list[str]:
        """Pick sounds to show: the first of those with stimuli in the most conditions."""
        counts = self.stimuli.groupby("source")["condition"].nunique()
        present = [sound for sound in self.sounds.chosen if sound in counts]
        return sorted(present, key=lambda sound: -counts[sound])[:count]


def _sorted_by_id(dataset: xr.Dataset, model: Model) -> StatisticsById:
    """Sort the rows, so that no result depends on which run stored which."""
    order = np.argsort(ids := dataset["sound"].to_numpy())
    statistics = statistics_of(dataset, model, "sound")
    return StatisticsById(
        pd.Index(ids[order]), {name: values[order] for name, values in statistics.items()}
    )


def make_run_data(
    workflow: Workflow, sounds: Selection, folder: Path, work: WorkFolder, cache: StepCache
) -> RunData:
    """Do whatever is missing of a run's work, and write its stimuli into `folder`."""
    missing = work.count_missing(sounds.chosen)
    seconds = sum(
        count * rough_seconds(workflow.syntheses[name]) for name, count in missing.items()
    )
    if seconds:
        work.pool.expect(max(missing.values()), seconds)

    sounds, failed = with_checksums(sounds, cache)
    if sounds.chosen:
        originals, unread = work.statistics(
            sounds, list(sounds.table.index), workflow.analysis_model
        )
        sounds, failed = sounds.without(unread), failed | unread
    if not sounds.chosen:
        sound = min(failed)
        raise SoundtexError(f"no sound of the corpus can be read. {sound}: {failed[sound]}")
    left_out: list[dict[str, Any]] = [{"source": s, "cause": why} for s, why in failed.items()]

    rows, usable = [], dict[str, list[tuple[str, int, Path]]]()
    for number, (name, options) in enumerate(workflow.syntheses.items(), 1):
        action = f"Synthesizing {name} ({number} of {len(workflow.syntheses)})"
        batch = work.synthesize(sounds, options, workflow.conditions[name].seeds, action)
        home, usable[name] = work.output_folder(options), []
        left_out += [
            {"source": s, "condition": name, "cause": c} for s, c in batch.failures.items()
        ]
        for row in batch.rows:
            rows.append({"condition": name} | row)
            if row["converged"] or workflow.fields.keep_unconverged:
                usable[name].append((row["source"], row["seed"], home / row["path"]))
            else:
                left_out.append(rows[-1] | {"cause": "the synthesis did not converge"})

    jobs, labels = plan_stimuli(workflow, sounds, usable), sounds.table["label"].to_dict()
    stimuli, failed_stimuli = write_stimuli(jobs, labels, folder / STIMULI, cache)
    left = pd.DataFrame([*left_out, *failed_stimuli], columns=LEFT_OUT_COLUMNS)
    left = left.astype({"seed": "Int64"}).sort_values(LEFT_OUT_COLUMNS[:3], ignore_index=True)
    syntheses = pd.DataFrame(rows)
    return RunData(
        workflow, sounds, originals, syntheses, stimuli, left, folder / STIMULI, work, cache
    )
