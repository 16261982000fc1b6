"""Making all that a workflow's analyses look at."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.noise_distance import noise_distance
from soundtex.batches.synthesis.run import rough_seconds
from soundtex.errors import SoundtexError
from soundtex.experiments import stimuli as cutting
from soundtex.experiments.ledger import Ledger
from soundtex.experiments.recipe import Workflow
from soundtex.experiments.sounds import Sounds, with_contents
from soundtex.experiments.work import Work, name_for
from soundtex.listening.design import Design
from soundtex.listening.model_listener import Hearing
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.recordings import without_early_end_warning
from soundtex.store.labelled import statistics_of
from soundtex_core.model import Model

STIMULI = "stimuli"
LEFT_OUT = ["source", "condition", "seed", "cause"]


@dataclass
class Material:
    """`originals` has every sound's statistics, and `syntheses` every manifest's rows."""

    workflow: Workflow
    sounds: Sounds
    originals: xr.Dataset
    syntheses: pd.DataFrame
    stimuli: pd.DataFrame
    left_out: pd.DataFrame
    folder: Path  # of the stimuli
    work: Work
    ledger: Ledger

    @cached_property
    def corpus(self) -> Corpus:
        """The chosen sounds."""
        rows = self.originals.get_index("sound").isin(self.sounds.chosen)
        return Corpus.of(self.originals if rows.all() else self.originals.isel(sound=rows))

    @cached_property
    def warnings(self) -> dict[str, str]:
        """What reading the recordings noticed. Ending before the recipe's seconds is no fault."""
        messages = zip(
            *(self.originals[name].to_numpy() for name in ("sound", "message")), strict=True
        )
        kept = {
            sound: "; ".join(without_early_end_warning(text.split("; ")))
            for sound, text in messages
        }
        return {sound: text for sound, text in kept.items() if text}

    @cached_property
    def titles(self) -> dict[str, str]:
        return {name: own.title for name, own in self.workflow.treatments.items()}

    @cached_property
    def design(self) -> Design | None:
        procedure = self.workflow.procedure
        if procedure is None:
            return None
        conditions = {name: own.condition for name, own in self.workflow.treatments.items()}
        against = {name: own.against for name, own in conditions.items() if own.against}
        scored = (
            against if procedure.kind == "choice" else conditions.keys() - {procedure.reference}
        )
        groups = self.sounds.table.groupby("label")["group"].max()
        return Design(
            procedure,
            {name: title for name, title in self.titles.items() if name in scored},
            against,
            {name: own.block for name, own in conditions.items() if own.block},
            groups.to_dict() if procedure.kind == "identification" else {},
        )

    @cached_property
    def farthest(self) -> dict[str, list[str]]:
        """For each condition that asks, the sounds farthest from noise in its class."""
        wanted = {name: own.condition.farthest for name, own in self.workflow.treatments.items()}
        return {
            name: noise_distance(self.corpus, self.corpus, group)["sound"].to_numpy().tolist()
            for name, group in wanted.items()
            if group
        }

    @cached_property
    def known(self) -> Hearing:
        return _hearing(self.originals, self.workflow.ear)

    @cached_property
    def heard(self) -> Hearing:
        """The statistics of the stimuli, by path."""
        ear, paths = self.workflow.ear, self.stimuli["path"]
        catalogue = Catalogue.of(
            self.folder, [Entry(path, names.escape(path), named=True) for path in paths], {}
        )
        store = self.ledger.folder / f"heard-{name_for(ear)}.zarr"
        dataset, failures = self.work.measure(catalogue, store, ear)
        for path, why in failures.items():
            raise SoundtexError(f"{self.folder / path}: {why}")
        return _hearing(dataset, ear)

    def examples(self, most: int) -> list[str]:
        """Sounds to show: the first of those with stimuli in the most conditions."""
        counts = self.stimuli.groupby("source")["condition"].nunique()
        present = [sound for sound in self.sounds.chosen if sound in counts]
        return sorted(present, key=lambda sound: -counts[sound])[:most]


def _hearing(dataset: xr.Dataset, model: Model) -> Hearing:
    """In the order of the ids, so that no result depends on which run stored which."""
    order = np.argsort(ids := dataset["sound"].to_numpy())
    statistics = statistics_of(dataset, model, "sound")
    return Hearing(pd.Index(ids[order]), {name: own[order] for name, own in statistics.items()})


def prepare(
    workflow: Workflow, sounds: Sounds, folder: Path, work: Work, ledger: Ledger
) -> Material:
    lacking = work.layout.lacking(sounds.chosen)
    seconds = sum(
        count * rough_seconds(workflow.syntheses[name]) for name, count in lacking.items()
    )
    if seconds:
        work.pool.expect(max(lacking.values()), seconds)

    sounds, failed = with_contents(sounds, ledger)
    if sounds.chosen:
        originals, unread = work.statistics(sounds, list(sounds.table.index), workflow.ear)
        sounds, failed = sounds.without(unread), failed | unread
    if not sounds.chosen:
        sound = min(failed)
        raise SoundtexError(f"no sound of the corpus can be read. {sound}: {failed[sound]}")
    left_out: list[dict[str, Any]] = [{"source": s, "cause": why} for s, why in failed.items()]

    rows, usable = [], dict[str, list[tuple[str, int, Path]]]()
    for number, (name, recipe) in enumerate(workflow.syntheses.items(), 1):
        action = f"Synthesizing {name} ({number} of {len(workflow.syntheses)})"
        batch = work.synthesize(sounds, recipe, workflow.treatments[name].seeds, action)
        home, usable[name] = work.layout.syntheses(recipe), []
        left_out += [
            {"source": s, "condition": name, "cause": c} for s, c in batch.failures.items()
        ]
        for row in batch.rows:
            rows.append({"condition": name} | row)
            if row["converged"] or workflow.top.keep_unconverged:
                usable[name].append((row["source"], row["seed"], home / row["path"]))
            else:
                left_out.append(rows[-1] | {"cause": "the synthesis did not converge"})

    jobs, labels = cutting.planned(workflow, sounds, usable), sounds.table["label"].to_dict()
    stimuli, uncut = cutting.write_stimuli(jobs, labels, folder / STIMULI, ledger)
    left = pd.DataFrame([*left_out, *uncut], columns=LEFT_OUT).astype({"seed": "Int64"})
    return Material(
        workflow,
        sounds,
        originals,
        pd.DataFrame(rows),
        stimuli,
        left.sort_values(LEFT_OUT[:3], ignore_index=True),
        folder / STIMULI,
        work,
        ledger,
    )
