"""The commands that change what a store holds without measuring: annotate and merge."""

from typing import Annotated

import typer

from soundtex.cli.options import Encoding, Store, Where
from soundtex.cli.printing import print_notice, print_result


def annotate(
    store: Store,
    table: Annotated[
        str,
        typer.Argument(metavar="TABLE", help="Ids in a column called sound, and your own columns."),
    ],
    clear: Annotated[
        bool, typer.Option("--clear", help="Let an empty cell take away a value that you set.")
    ] = False,
    encoding: Encoding = None,
) -> None:
    """Set your own columns, such as notes and corrected labels. analyze never changes them."""
    from soundtex.api import summaries
    from soundtex.api.editing import run_annotation

    report = run_annotation(store, table, clear, encoding)
    print_notice(summaries.annotation_problems(report))
    print_result([f"{store}: {summaries.annotation_summary(report)}"])


def merge(
    inputs: Annotated[
        list[str], typer.Argument(metavar="STORE...", help="Stores, or else output folders.")
    ],
    out: Annotated[str, typer.Argument(metavar="OUT", help="The store or folder to write.")],
    where: Where = None,
    strict: Annotated[
        bool,
        typer.Option("--strict", help="Write nothing if a part is missing or unfinished."),
    ] = False,
) -> None:
    """Join stores, or output folders, such as the parts of a job array.

    One store with --where gives a subset. Merging the parts again updates OUT.
    """
    from soundtex.api import summaries
    from soundtex.api.editing import run_merge

    report = run_merge(inputs, out, where, strict, progress=True)
    print_notice(summaries.merge_problems(report))
    first, *rest = summaries.merge_summary(report)
    print_result([f"{out}: {first}", *rest])
