"""Regenerate the papers' experiments on any corpus, and run their tests with people."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from soundtex import limits
from soundtex.api.arguments import AnyPath, local
from soundtex.errors import OptionError
from soundtex.execution.pool import Pool
from soundtex.experiments import artificial, recipe
from soundtex.experiments.selection import Selection, select_sounds
from soundtex.experiments.work_folder import WORK, WorkFolder
from soundtex.locations import STORE_MARKER, absolute
from soundtex.locations.temporary import temporary_folder
from soundtex.sources.source import read_source
from soundtex.store.datasets import of_store
from soundtex.store.labelled import catalogue_of

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")


@dataclass(frozen=True)
class Experiment:
    """What a run of a workflow, or the scoring of people's answers, found.

    Attributes
    ----------
    page : pathlib.Path or None
        The web page of the results. A dry run has none.
    results : list of str
        The findings in words, as at the top of the page.
    tables : dict of str to pandas.DataFrame
        Each CSV file in the folder `tables`, by its stem. A dry run has only `plan`.
    measured, synthesized : int
        How many sounds this run measured and synthesized, leaving out what it found done.
    """

    page: Path | None
    results: list[str]
    tables: dict[str, pd.DataFrame]
    measured: int = 0
    synthesized: int = 0


def workflows() -> dict[str, str]:
    """List the built-in workflows, each of which regenerates an experiment of a paper.

    Returns
    -------
    dict of str to str
        The title of each, by the name that `run_workflow` takes.

    Examples
    --------
    >>> import soundtex
    >>> "mcdermott-2a" in soundtex.workflows()
    True
    """
    return {name: recipe.load_workflow(name).fields.title for name in recipe.built_in_recipes()}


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
    """Regenerate an experiment: its stimuli, tables, figures and a page of results.

    The built-in workflows follow McDermott & Simoncelli (2011), McWalter & Dau (2017), Kim & Smith
    (2016) and Caracalla (2019); each page names its section. Run one again to do only what is
    missing.

    Parameters
    ----------
    workflow : str or path
        A name from `workflows`, or a recipe's TOML file.
    corpus : path or URL, optional
        A folder, a manifest or a store. A workflow that makes its own sounds needs none.
    out : path, optional
        The local folder for the results. A dry run needs none.
    limit : int, optional
        Take only so many sounds, from each label in turn.
    dry_run : bool
        Write nothing: count the work, and estimate its seconds on one core.
    quick : bool
        Shorten every sound and shrink every network. That gives a trial, not a result.
    seed : int
        The first seed.
    seeds : int, optional
        How many exemplars to make of each sound, in place of the recipe's default.
    work : path, optional
        A folder of stores and syntheses to share with other runs; `out/work` by default.
    label : str, optional
        The corpus's column that says what each sound is called.
    fold : str, optional
        The corpus's column whose equal values mark sounds from one recording.
    root, path_column, encoding
        How to read the corpus, as in `analyze`.
    workers, cluster, client
        Where the work runs, as in `analyze`.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Experiment
        The page, the findings and the tables.

    Examples
    --------
    >>> import soundtex
    >>> run = soundtex.run_workflow("exemplars", "recordings", "run", limit=1, quick=True)
    >>> run.page.name, run.synthesized
    ('index.html', 2)
    >>> run.tables["syntheses"]["seed"].tolist()
    [0, 1]
    """
    loaded = recipe.load_workflow(workflow, seed, seeds, quick)
    if limit is not None:
        limit = limits.whole_number("limit", limit, 1, limits.MAX_ROWS)
    needs_corpus, pool = loaded.fields.sounds == "corpus", Pool(workers, client, cluster)
    if corpus is None and needs_corpus:
        raise OptionError(f"{loaded.name} needs a corpus: give --corpus SOURCE")
    if out is None and not dry_run:
        raise OptionError("give a folder for the results: --out DIR")
    selection = None
    if corpus is not None and needs_corpus:
        if (absolute(corpus) / STORE_MARKER).exists():
            store = of_store(absolute(corpus))
            catalogue = catalogue_of(store, None if root is None else absolute(root))
        else:
            catalogue = read_source(corpus, root, path_column, encoding)
        selection = select_sounds(catalogue, loaded, limit, label, fold)

    def select(folder: Path) -> Selection:
        """Return the corpus's sounds, or write the workflow's artificial ones under `folder`."""
        if selection:
            return selection
        artificial.write_set(loaded.fields.sounds, folder / "sounds")
        made = select_sounds(read_source(folder / "sounds"), loaded, limit, None, None)
        unused = "this workflow makes its own sounds, so the corpus is not used"
        return replace(made, notes=[] if corpus is None else [unused])

    def work_folder(home: Path) -> WorkFolder:
        return WorkFolder(home / WORK if work is None else local(work), loaded, pool, progress)

    if dry_run or out is None:
        from soundtex.experiments.estimate import estimate

        with temporary_folder() as scratch:
            plan = estimate(select(scratch), work_folder(local(out or scratch)))
        return Experiment(None, [], {"plan": plan})

    from soundtex.experiments.page import PAGE
    from soundtex.experiments.run import run

    paths = {"corpus": corpus if needs_corpus else None, "root": root, "work": work}
    options: dict[str, object] = {name: p and str(absolute(p)) for name, p in paths.items()}
    options |= {"limit": limit, "quick": bool(quick)}
    options |= {"seed": int(seed), "seeds": seeds and int(seeds)}
    options |= {"label": label, "fold": fold, "path_column": path_column, "encoding": encoding}
    with pool:
        shared = work_folder(local(out))
        sections, notes = run(shared, lambda: select(shared.folder), local(out), options)
    for note in notes:
        log.warning(f"note: {note}")
    results = [section.result for section in sections if section.result]
    tables = {name: table for section in sections for name, table in section.tables.items()}
    return Experiment(local(out) / PAGE, results, tables, shared.measured, shared.synthesized)


def listening_test(
    run: AnyPath,
    site: AnyPath | None = None,
    *,
    consent: AnyPath | None = None,
    headphone_check: bool = True,
) -> Path:
    """Build a run's listening test as static pages, which need no server.

    Give participants that folder alone. Its files have random names, and the key to them goes into
    `run/keys`, which `score_answers` needs. A CSV file of the trials and their right answers goes
    into `run/trials`, for programs such as PsychoPy and jsPsych.

    Parameters
    ----------
    run : path
        A folder that `run_workflow` filled, from a recipe with a test.
    site : path, optional
        A new or empty folder for the pages; `run/site` by default.
    consent : path, optional
        A plain text file, in UTF-8, that participants must agree to before anything else. Without
        it the test asks for no consent, and a warning is logged.
    headphone_check : bool
        Begin with the six trials of Woods et al. (2017). Those who get fewer than five right go no
        further, and are left out of the scores.

    Returns
    -------
    pathlib.Path
        The page that a participant opens.

    Examples
    --------
    >>> import soundtex
    >>> _ = soundtex.run_workflow("mcdermott-4", "recordings", "run", limit=1, quick=True)
    >>> import pathlib
    >>> _ = pathlib.Path("consent.txt").write_text("The text that your ethics board approved.")
    >>> soundtex.listening_test("run", "site", consent="consent.txt").name
    'index.html'
    """
    from soundtex.experiments.participants import build_test

    folder = local(run) / "site" if site is None else local(site)
    build_test(local(run), folder, None if consent is None else local(consent), headphone_check)
    if consent is None:
        log.warning(
            "warning: this test asks for no consent. Before people take it, build it with "
            "--consent FILE (in Python, consent=), or get their consent some other way"
        )
    return folder / "index.html"


def score_answers(run: AnyPath, answers: AnyPath | Iterable[AnyPath]) -> Experiment:
    """Score the answers that participants saved, and write their page into `run/people`.

    Parameters
    ----------
    run : path
        The folder that the test was built from.
    answers : path or iterable of paths
        The JSON files that the test's last page saved; CSV files with the columns `trial`,
        `response` and `participant`, from another program; or folders of either.

    Returns
    -------
    Experiment
        Its table `people-scores` has each condition's mean, interval and tests.
        `people-sittings` has each file's consent and headphone check, and why any was left out.

    Examples
    --------
    >>> import soundtex
    >>> _ = soundtex.run_workflow("mcdermott-4", "recordings", "run", limit=1, quick=True)
    >>> page = soundtex.listening_test("run")

    A participant opens that page, and saves a file. Here a stand-in rates everything 6:

    >>> import json, pathlib
    >>> key = json.loads(next(pathlib.Path("run/keys").iterdir()).read_text())
    >>> saved = {"soundtex_format": 1, "test": key["test"], "participant": "p", "sitting": "s"}
    >>> saved["answers"] = [
    ...     {"trial": name, "heard": list(trial["audio"])[:1], "response": 6}
    ...     for name, trial in key["trials"].items()
    ... ]
    >>> _ = pathlib.Path("p.json").write_text(json.dumps(saved))
    >>> soundtex.score_answers("run", "p.json").tables["people-scores"]["mean"].tolist()
    [6.0]
    """
    from soundtex.experiments.participants import score_participants

    given = [answers] if isinstance(answers, str | os.PathLike) else list(answers)
    if not given:
        raise OptionError("give at least one file of answers")
    section, notes, folder = score_participants(local(run), [local(path) for path in given])
    for note in notes:
        log.warning(f"note: {note}")
    return Experiment(folder / "index.html", [section.result], dict(section.tables))
