"""The commands that regenerate experiments: run and listen."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from soundtex.cli.options import Cluster, Encoding, Out, PathColumn, Root, Workers
from soundtex.cli.printing import aligned, print_result, print_table

Run = Annotated[str, typer.Argument(metavar="RUN", help="A folder that `soundtex run` filled.")]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def run(
    workflow: Annotated[
        str | None,
        typer.Argument(metavar="WORKFLOW", help="A name, or a recipe's file. None lists them."),
    ] = None,
    corpus: Annotated[str | None, _option("SOURCE", "A folder, a manifest or a store.")] = None,
    out: Annotated[str | None, _option("DIR", "The folder for the results.")] = None,
    limit: Annotated[
        int | None, _option("N", "Take only N sounds, from each label in turn.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the work and estimate its time.")
    ] = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Short sounds and tiny networks: a trial, not a result.")
    ] = False,
    recipe: Annotated[
        bool, typer.Option("--recipe", help="Print the recipe, to copy and edit.")
    ] = False,
    seed: Annotated[int, _option("FIRST", "The first seed.")] = 0,
    seeds: Annotated[
        int | None, _option("N", "Exemplars of each; by default the recipe's.")
    ] = None,
    work: Annotated[
        str | None,
        _option("DIR", "Stores and syntheses to share between runs; OUT/work by default."),
    ] = None,
    label: Annotated[str | None, _option("COLUMN", "What each sound is called.")] = None,
    fold: Annotated[
        str | None, _option("COLUMN", "Sounds with one value here count as one recording.")
    ] = None,
    root: Root = None,
    path_column: PathColumn = None,
    encoding: Encoding = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Regenerate a paper's experiment on a corpus. Run it again to do only what is missing."""
    from soundtex.api import workflows
    from soundtex.errors import OptionError
    from soundtex.execution.progress import clock
    from soundtex.experiments.recipe import load_workflow
    from soundtex.threads import cores

    if workflow is None:
        if corpus or out:
            raise OptionError("name a workflow; `soundtex run` alone lists them")
        print_result(aligned(list(workflows.workflows().items())))
        return
    if recipe:
        print_result(load_workflow(workflow).text.splitlines())
        return
    experiment = workflows.run_workflow(
        workflow,
        corpus,
        out,
        limit=limit,
        dry_run=dry_run,
        quick=quick,
        seed=seed,
        seeds=seeds,
        work=work,
        label=label,
        fold=fold,
        root=root,
        path_column=path_column,
        encoding=encoding,
        workers=workers,
        cluster=cluster,
    )
    if dry_run:
        plan, count = experiment.tables["plan"], max(1, cores() if workers is None else workers)
        total = plan["core_seconds"].sum()
        print_table(plan.round(1))
        in_parallel = f", or {clock(total / count)} on {count}" if count > 1 else ""
        print_result(
            ["", f"About {clock(total)} on one core{in_parallel}, by timing a few sounds here."]
        )
        return
    done = f"Measured {experiment.measured:,} and synthesized {experiment.synthesized:,}."
    print_result([*experiment.results, "", f"{done} Open {experiment.page}"])


class BuildByDefault(TyperGroup):
    """`listen RUN` is `listen build RUN`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        known = not args or args[0] in (*self.commands, *ctx.help_option_names)
        return super().parse_args(ctx, args if known else ["build", *args])


def build(
    run: Run,
    site: Annotated[
        str | None, typer.Argument(metavar="SITE", help="A new folder; RUN/site by default.")
    ] = None,
    consent: Annotated[
        str | None, _option("FILE", "Plain text that participants must agree to first.")
    ] = None,
    headphone_check: Annotated[
        bool, typer.Option(help="Admit only those who pass a check for headphones.")
    ] = True,
) -> None:
    """Build a run's listening test as static pages. The word build may be left out."""
    from soundtex.api.workflows import listening_test
    from soundtex.listening.site import table_file

    page = listening_test(run, site, consent=consent, headphone_check=headphone_check)
    print_result(
        [
            f"Open {page}, or host its folder anywhere. Give participants that folder alone.",
            f"Keep {Path(run, 'keys')}: it says which file is which, and scoring needs it.",
            f"For PsychoPy or jsPsych, {table_file(Path(run), page.parent)} lists the "
            "trials and their right answers.",
            f"Then: soundtex listen score {run} ANSWERS...",
        ]
    )


def score(
    run: Run,
    answers: Annotated[
        list[str],
        typer.Argument(metavar="ANSWERS...", help="Saved answers, tables of them, or a folder."),
    ],
    out: Out = None,
) -> None:
    """Turn people's answers into the paper's figure, with errors and tests, in RUN/people."""
    from soundtex.api.guarding import require_writable
    from soundtex.api.workflows import score_answers
    from soundtex.listening.trial_table import holds_answers
    from soundtex.outputs.tables import write_frames

    if out:
        could_be_read = out.suffix == ".json" or holds_answers(out)
        namesakes = [Path(folder, out.name) for folder in answers if could_be_read]
        require_writable(out, *answers, *namesakes)
    experiment = score_answers(run, answers)
    table = experiment.tables["people-scores"]
    if out:
        write_frames([table], out)
    print_table(table.drop(columns=["listener", "measure", "title"]).dropna(axis=1, how="all"))
    print_result(["", *experiment.results, f"Open {experiment.page}"])
