"""Measure, synthesize and cut all the sounds that a workflow's analyses look at."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.noise_distance import noise_distance
from soundtex.batches.synthesis.plan import rough_seconds
from soundtex.errors import SoundtexError
from soundtex.experiments.cache import StepCache, digest, require_all
from soundtex.experiments.conditions import LONGEST_SECONDS, Condition
from soundtex.experiments.materials import (
    Exemplar,
    MatchedNoise,
    ModulatedNoise,
    Recorded,
    combined,
)
from soundtex.experiments.own_files import own_exemplars
from soundtex.experiments.selection import Selection, with_checksums
from soundtex.experiments.stimuli import StimulusJob, measure_window, plan_stimuli, write_stimuli
from soundtex.experiments.training import Training, with_trained_networks
from soundtex.experiments.work_folder import WorkFolder, other_versions, store_name
from soundtex.experiments.workflow import Workflow
from soundtex.listening.design import Design
from soundtex.listening.model_listener import StatisticsById
from soundtex.locations.files import remove_tree
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.recordings import Excerpt, without_early_end_warning
from soundtex.store.labelled import statistics_of
from soundtex_core.auditory.excerpts import window_model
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
    jobs: dict[str, StimulusJob]  # by the stimulus's path
    trainings: dict[str, Training]  # by condition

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
        compared = against if procedure.kind == "choice" else all_but_reference
        conditions = self.workflow.conditions
        scored = [
            name for name in conditions if name in compared and conditions[name].fields.scored
        ]
        curves = {name: conditions[name].curve for name in scored}
        gaps = {name: conditions[name].fields.gap_seconds for name in scored}
        groups = self.sounds.table.groupby("label")["group"].max()
        return Design(
            procedure,
            {name: self.titles[name] for name in scored},
            against,
            self._by_condition("block"),
            groups.to_dict() if procedure.kind == "identification" else {},
            self._by_condition("pair"),
            {name: seconds for name, seconds in gaps.items() if seconds is not None},
            {name: list(curve) for name, curve in curves.items() if curve},
            list(self.workflow.fields.focus),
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
        return self.measure_stimuli(self.for_stimuli(self.workflow.analysis_model))

    def for_stimuli(self, model: Model) -> Model:
        """The model, or if some stimuli are very short, as much of it as can measure them."""
        return window_model(model) if self.workflow.has_short_stimuli else model

    def measure_originals(self, model: Model) -> StatisticsById:
        """Measure every recording, chosen or not, and return the statistics by id."""
        dataset, _ = self.work.statistics(self.sounds, list(self.sounds.table.index), model)
        return _sorted_by_id(dataset, model)

    def measure_stimuli(self, model: Model) -> StatisticsById:
        """Measure the stimuli by a model `for_stimuli`, and return their statistics by path."""
        paths = self.stimuli["path"]
        if self.workflow.has_short_stimuli:
            return self._measure_windows(model)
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

    def _measure_windows(self, model: Model) -> StatisticsById:
        """Measure every stimulus as a window, so that short and long ones can be compared."""
        ear, paths = digest(model.configuration()), sorted(self.stimuli["path"])
        jobs = {f"{ear}/{path}.npz": self.jobs[path] for path in paths}
        folder, measure = self.cache.folder / "windows", partial(measure_window, model)
        require_all(
            self.cache.results("Measuring windows", measure, jobs, StimulusJob.files, 0.06, folder)
        )
        statistics = {s.name: np.empty((len(jobs), *s.shape), "f4") for s in model.statistics}
        for row, name in enumerate(jobs):
            with np.load(folder / name) as saved:
                for statistic, values in statistics.items():
                    values[row] = saved[statistic]
        return StatisticsById(pd.Index(paths), statistics)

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

    workflow, trainings = with_trained_networks(workflow, sounds, cache)
    work.workflow = workflow

    rows: list[dict[str, Any]] = []
    exemplars: dict[str, list[Exemplar]] = {}
    for name, condition in workflow.conditions.items():
        if condition.synthesis:
            starts = exemplars.get(condition.fields.start or "", [])
            exemplars[name] = _synthesized(work, sounds, name, starts, rows, left_out)
            continue
        exemplars[name] = list(_other_exemplars(workflow, condition, sounds, exemplars))
        if condition.files or condition.fields.of:
            cause = "no file is named for it" if condition.files else "one of its parts is missing"
            lacking = set(sounds.chosen) - {exemplar.source for exemplar in exemplars[name]}
            left_out += [{"source": s, "condition": name, "cause": cause} for s in lacking]

    jobs, labels = plan_stimuli(workflow, exemplars), sounds.table["label"].to_dict()
    stimuli, failed_stimuli = write_stimuli(jobs, labels, folder / STIMULI, cache)
    left = pd.DataFrame([*left_out, *failed_stimuli], columns=LEFT_OUT_COLUMNS)
    left = left.astype({"seed": "Int64"}).sort_values(LEFT_OUT_COLUMNS[:3], ignore_index=True)
    made = pd.DataFrame(rows), stimuli, left, folder / STIMULI
    return RunData(workflow, sounds, originals, *made, work, cache, jobs, trainings)


def _synthesized(
    work: WorkFolder,
    sounds: Selection,
    name: str,
    starts: list[Exemplar],
    rows: list[dict[str, Any]],
    left_out: list[dict[str, Any]],
) -> list[Exemplar]:
    """Return a condition's usable syntheses. Add all to `rows`, and the others to `left_out`."""
    names, usable = list(work.workflow.syntheses), []
    action = f"Synthesizing {name} ({names.index(name) + 1} of {len(names)})"
    batch, home = work.synthesize(sounds, name, starts, action), work.output_folder(name)
    left_out += [{"source": s, "condition": name, "cause": c} for s, c in batch.failures.items()]
    if not _repeats_a_level(work, name):
        rows += [{"condition": name} | row for row in batch.rows]
    for row in batch.rows:
        if row["converged"] or work.workflow.fields.keep_unconverged:
            material = Recorded(Excerpt(home / row["path"]))
            usable.append(Exemplar(row["source"], row["seed"], material))
        else:
            left_out.append(row | {"condition": name, "cause": "the synthesis did not converge"})
    return usable


def _repeats_a_level(work: WorkFolder, name: str) -> bool:
    """Whether an earlier level has the same syntheses, as when only their excerpts differ."""
    conditions, names = work.workflow.conditions, list(work.workflow.syntheses)

    def identity(condition: str) -> tuple[object, ...]:
        fields = conditions[condition]
        return fields.level.family, fields.seeds, fields.synthesis, fields.edit

    return identity(name) in map(identity, names[: names.index(name)])


def _other_exemplars(
    workflow: Workflow, condition: Condition, sounds: Selection, earlier: dict[str, list[Exemplar]]
) -> Iterator[Exemplar]:
    """Yield the sounds of a condition that is not a synthesis."""
    fields, seconds = condition.fields, condition.seconds
    whole = workflow.fields.recording_seconds or LONGEST_SECONDS
    if condition.files:
        yield from own_exemplars(condition.files, sounds)
    elif fields.of:
        yield from combined(fields, [earlier[name] for name in fields.of])
    elif fields.rates_hz:
        for seed in condition.seeds:
            source = f"{fields.name} noise {seed}"
            yield Exemplar(source, seed, ModulatedNoise(fields.rates_hz, source, seed, seconds))
    elif fields.kind == "original":
        for sound in sounds.chosen:
            yield Exemplar(sound, None, Recorded(sounds.excerpt(sound, whole)))
    else:
        for sound, seed in product(sounds.chosen, condition.seeds):
            excerpt = sounds.excerpt(sound, workflow.measured_seconds or whole)
            yield Exemplar(sound, seed, MatchedNoise(excerpt, sound, seed, seconds))
