"""The papers' experiments, on any corpus."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import pandas as pd

from soundtex.api.arguments import AnyPath, local
from soundtex.errors import OptionError
from soundtex.execution.pool import Pool
from soundtex.experiments import artificial, reading
from soundtex.experiments.sounds import Choice, Sounds, choose
from soundtex.experiments.work import WORK, Layout
from soundtex.locations import absolute
from soundtex.locations.markers import STORE_MARKER
from soundtex.sources.source import read_source
from soundtex.store.datasets import of_store
from soundtex.store.labelled import catalogue_of

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")


@dataclass(frozen=True)
class Experiment:
    """What a run of a workflow found.

    `results` are the sentences at the top of its `page`, and `tables` are those in its folder
    `tables`. `measured` and `synthesized` count this run's work, and not what it found done. A dry
    run has no page, and one table, `plan`.
    """

    page: Path | None
    results: list[str]
    tables: dict[str, pd.DataFrame]
    measured: int = 0
    synthesized: int = 0


def workflows() -> dict[str, str]:
    """The built-in workflows, with their titles."""
    return {name: reading.load(name).top.title for name in reading.built_in()}


def run_workflow(
    workflow: str | os.PathLike[str],
    corpus: AnyPath | None = None,
    out: AnyPath | None = None,
    *,
    limit: int | None = None,
    dry_run: bool = False,
    quick: bool = False,
    seed: int = 0,
    seeds: int | None = None,
    work: AnyPath | None = None,
    label: str | None = None,
    fold: str | None = None,
    root: AnyPath | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    workers: int | None = None,
    cluster: AnyPath | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Experiment:
    """Regenerate an experiment in the folder `out`. Run it again to do only what is missing.

    `workflow` is a name from `workflows`, or a recipe's file. `corpus` is a folder, a manifest or
    a store. `limit` takes so many of its sounds, and `quick` shrinks every synthesis, for a trial.
    `dry_run` writes nothing: it counts the work, and estimates its time on one core.

    `seed` is the first seed, and `seeds` replaces the recipe's number. `work` is a folder of stores
    and syntheses to share with other runs. `label` and `fold` are columns of the corpus: what a
    sound is called, and which sounds come from one recording. The rest are as in `analyze`.
    """
    loaded, choice = reading.load(workflow, seed, seeds, quick), Choice(limit, label, fold)
    own_sounds, pool = loaded.top.sounds != "corpus", Pool(workers, client, cluster)
    if corpus is None and not own_sounds:
        raise OptionError(f"{loaded.name} needs a corpus: give --corpus SOURCE")
    if out is None and not dry_run:
        raise OptionError("give a folder for the results: --out DIR")
    chosen = None
    if corpus is not None and not own_sounds:
        if (absolute(corpus) / STORE_MARKER).exists():
            catalogue = catalogue_of(
                of_store(absolute(corpus)), None if root is None else absolute(root)
            )
        else:
            catalogue = read_source(corpus, root, path_column, encoding)
        chosen = choose(catalogue, loaded, choice)

    def sounds(home: Path) -> Sounds:
        if chosen:
            return chosen
        artificial.write_set(loaded.top.sounds, home / "sounds")
        made = choose(read_source(home / "sounds", None, None, None), loaded, Choice(limit))
        unused = ["this workflow makes its own sounds, so the corpus is not used"]
        return replace(made, notes=unused * (corpus is not None))

    def layout(folder: Path) -> Layout:
        return Layout(folder / WORK if work is None else local(work), loaded)

    if dry_run or out is None:
        from soundtex.experiments.estimate import estimate

        with TemporaryDirectory() as scratch:
            home = Path(scratch) if out is None else local(out)
            plan = estimate(loaded, sounds(Path(scratch)), layout(home))
        return Experiment(None, [], {"plan": plan})

    from soundtex.experiments.run import run

    named = {"corpus": None if own_sounds else corpus, "root": root, "work": work}
    options = {name: path and str(absolute(path)) for name, path in named.items()}
    with pool:
        places = layout(local(out))
        report = run(
            places,
            lambda: sounds(places.folder),
            local(out),
            options
            | {"limit": limit and int(limit), "quick": bool(quick), "seed": int(seed)}
            | {"seeds": seeds and int(seeds), "label": label, "fold": fold}
            | {"path_column": path_column, "encoding": encoding},
            pool,
            progress,
        )
    for note in report.notes:
        log.warning(f"note: {note}")
    return Experiment(
        report.page,
        [section.result for section in report.sections if section.result],
        {name: table for section in report.sections for name, table in section.tables.items()},
        report.measured,
        report.synthesized,
    )


def listening_test(run: AnyPath, site: AnyPath | None = None) -> Path:
    """Build a run's listening test as static pages, by default in `run/site`. Returns its page.

    Give participants that folder alone. The key to it goes into `run/keys`.
    """
    from soundtex.experiments.people import build_test

    folder = local(run) / "site" if site is None else local(site)
    build_test(local(run), folder)
    return folder / "index.html"


def score_answers(run: AnyPath, answers: AnyPath | Iterable[AnyPath]) -> Experiment:
    """Score the files that participants saved, or folders of them, into `run/people`.

    The table `people-scores` has each condition's mean, standard error and tests.
    """
    from soundtex.experiments.people import score

    given = [answers] if isinstance(answers, str | os.PathLike) else list(answers)
    if not given:
        raise OptionError("give at least one file of answers")
    section, notes, folder = score(local(run), [local(path) for path in given])
    for note in notes:
        log.warning(f"note: {note}")
    return Experiment(folder / "index.html", [section.result], dict(section.tables))
