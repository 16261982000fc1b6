"""The `soundtex` program: its commands, and how it ends."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from soundtex.cli import (
    clusters,
    comparing,
    editing,
    experiments,
    extending,
    jobs,
    listings,
    questions,
    search,
    tables,
    windows,
)
from soundtex.cli.printing import print_notice, print_result
from soundtex.errors import OptionError, SoundtexWarning, bug_report, cause, is_expected, log_bug
from soundtex.version import __version__
from soundtex_core import compiled

INTERRUPTED = 130
log = logging.getLogger("soundtex")


class _GroupedHelp(TyperGroup):
    """Lists commands under headings. Typer does that only with Rich, which is slow to import."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading in _COMMANDS:
            with formatter.section(heading):
                formatter.write_dl(
                    [
                        (name.ljust(width), command.short_help)
                        for name, command in self.commands.items()
                        if getattr(command, "rich_help_panel", None) == heading
                    ]
                )


class _PlainUsage(TyperCommand):
    """Writes a required argument as STORE, where newer releases of Typer write {STORE}.

    On Windows it also spells out the patterns of an argument that takes several files.
    """

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [
            piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)
        ]

    def invoke(self, ctx: Any) -> Any:
        if sys.platform == "win32":
            for name in (parameter.name for parameter in self.params if parameter.nargs == -1):
                ctx.params[name] = windows.with_matches(ctx.params[name] or ())
        return super().invoke(ctx)


app = typer.Typer(
    cls=_GroupedHelp,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print_result([f"soundtex {__version__}", compiled.describe()])
        raise typer.Exit


@app.callback()
def soundtex(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    """Measure the texture statistics of a sound library, and synthesize new sounds from them.

    `soundtex COMMAND --help` lists a command's options.
    """
    log.setLevel(logging.DEBUG if debug else logging.NOTSET)


class _Notices(logging.Handler):
    """Prints what soundtex logs. A logged error is a bug of ours, which a run went on past."""

    has_seen_an_error = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        print_notice(text.splitlines() if record.levelno == logging.DEBUG else [text])
        self.has_seen_an_error |= record.levelno >= logging.ERROR


@contextmanager
def _warnings_as_notices() -> Iterator[None]:
    """Print each of soundtex's warnings as one plain line."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, SoundtexWarning):
            print_notice([f"warning: {message}"])
        else:
            usual(message, category, *where, **more)

    with warnings.catch_warnings(action="always", category=SoundtexWarning):
        warnings.showwarning = show
        yield


def _without_tracebacks(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, so that an error prints as one line and sets the exit status."""

    @wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        log.addHandler(notices := _Notices())
        try:
            with _warnings_as_notices():
                command(*arguments, **options)
        except KeyboardInterrupt:
            print_notice(["Stopped. Finished work is kept; run the same command to go on."])
            raise typer.Exit(INTERRUPTED) from None
        except (BrokenPipeError, typer.Exit, typer.Abort, typer.BadParameter):
            raise
        except Exception as error:
            if is_expected(error):
                file = getattr(error, "filename", None)
                log.debug("%s", traceback.format_exc())
                print_notice(
                    [f"error: {file}: {cause(error)}" if file else f"error: {cause(error)}"]
                )
            else:
                log_bug(bug_report(error), traceback.format_exc())
            raise typer.Exit(2 if isinstance(error, OptionError) else 1) from None
        finally:
            log.removeHandler(notices)
        if notices.has_seen_an_error:
            raise typer.Exit(1)

    return run


def _add(parent: typer.Typer, command: Callable[..., None] | typer.Typer, **help: Any) -> None:
    if isinstance(command, typer.Typer):
        parent.add_typer(command, **help)
    else:
        parent.command(cls=_PlainUsage, **help)(_without_tracebacks(command))


def _group(*commands: Callable[..., None], **settings: Any) -> typer.Typer:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None, **settings)
    for command in commands:
        _add(group, command)
    return group


_listen = _group(
    experiments.build,
    experiments.score,
    name="listen",
    cls=experiments.BuildByDefault,
    help="Build a run's listening test (`listen RUN [SITE]`), or score its answers.",
)
_cluster = _group(clusters.show, clusters.profile, name="cluster", help="Look at cluster profiles.")

# What `soundtex --help` lists. A summary has 60 characters at most, to fit a line of 80.
_COMMANDS: dict[str, dict[Callable[..., None] | typer.Typer, str]] = {
    "Get started": {
        jobs.demo: "Try it all on generated sounds.",
        jobs.analyze: "Measure a library into a store, or update the store.",
        listings.info: "Say what a store holds, and which rows failed.",
    },
    "Explore and clean a library": {
        questions.report: "Write an atlas of the library, to browse and listen to.",
        search.similar: "Find the sounds or stretches that are like your examples.",
        search.label: "Label sounds from examples, or sort them into groups.",
        search.duplicates: "Group the copies of one recording.",
        search.outliers: "Find broken files and wrong labels.",
        tables.query: "Run SQL on the sounds and their statistics.",
        editing.annotate: "Set your own columns, such as notes and labels.",
        search.index: "Make `similar` fast on a large store.",
    },
    "Make sound": {
        jobs.synthesize: "Make new sounds with the statistics of each row.",
        extending.extend: "Make a recording any length, or a loop.",
        extending.fill: "Replace part of a recording with the texture around it.",
        jobs.morph: "Make sounds that lie between two recordings.",
        listings.models: "List the models, or describe one.",
    },
    "Judge sound that was made": {
        comparing.compare: "Measure syntheses against their originals.",
        comparing.distance: "Score generated sounds against real ones.",
    },
    "Study the statistics": {
        questions.variation: "Show how each statistic varies across sounds.",
        questions.pca: "Find the principal components of the statistics.",
        questions.noise_distance: "Rank sounds by distance from noise, and predict realism.",
        tables.export: "Write statistics, audio or labels for other tools.",
    },
    "Run an experiment": {
        experiments.run: "Regenerate a paper's experiment on your sounds.",
        _listen: "Build a listening test, or score people's answers.",
    },
    "Use a cluster": {
        editing.merge: "Join stores or output folders, or take a subset.",
        _cluster: "Print a profile to edit, or the job that it would submit.",
    },
}
for _heading, _summaries in _COMMANDS.items():
    for _command, _summary in _summaries.items():
        _add(app, _command, rich_help_panel=_heading, short_help=_summary)


def main() -> None:
    """Run the `soundtex` command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Into a pipe or a file, Windows would write a code page that lacks most scripts.
            wants_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if wants_utf8 else None, errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    arguments = sys.argv[1:]
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
        arguments = list(map(windows.with_home, arguments))
    # Imports make many objects and little garbage. Looking for it takes a third of a short command.
    gc.set_threshold(100_000)
    try:
        app(arguments, prog_name="soundtex")
    finally:
        gc.freeze()
