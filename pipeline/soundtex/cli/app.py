"""The `soundtex` program: its commands, and how it ends."""

import gc
import io
import logging
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

import typer

from soundtex.cli import clusters, experiments, extending, jobs, listings, questions
from soundtex.cli.printing import print_notice, print_result
from soundtex.errors import OptionError, SoundtexWarning, bug_report, cause, is_expected, log_bug
from soundtex.version import __version__
from soundtex_core import compiled

INTERRUPTED = 130
log = logging.getLogger("soundtex")

app = typer.Typer(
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
    """Measure the texture statistics of a sound library, and synthesize new sounds from them."""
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


for _command in (
    jobs.demo,
    jobs.analyze,
    listings.info,
    jobs.synthesize,
    extending.extend,
    extending.fill,
    jobs.morph,
    questions.compare,
    questions.variation,
    questions.pca,
    questions.noise_distance,
    questions.index,
    questions.similar,
    questions.duplicates,
    questions.outliers,
    questions.query,
    questions.export,
    questions.report,
    experiments.run,
    listings.models,
):
    app.command()(_without_tracebacks(_command))


_listen = typer.Typer(
    cls=experiments.BuildByDefault,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Build a run's listening test (`listen RUN [SITE]`), or score its answers.",
)
_listen.command()(_without_tracebacks(experiments.build))
_listen.command()(_without_tracebacks(experiments.score))
app.add_typer(_listen, name="listen")

_clusters = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Look at cluster profiles."
)
_clusters.command()(_without_tracebacks(clusters.show))
_clusters.command()(_without_tracebacks(clusters.profile))
app.add_typer(_clusters, name="cluster")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    # Imports make many objects and little garbage. Looking for it takes a third of a short command.
    gc.set_threshold(100_000)
    try:
        app(prog_name="soundtex")
    finally:
        gc.freeze()
