"""The commands that write more of one recording: extend and fill."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from soundtex.cli.options import Duration, Offset
from soundtex.cli.printing import print_notice, print_result

Audio = Annotated[str, typer.Argument(metavar="AUDIO", help="The recording.")]
OutWav = Annotated[str, typer.Argument(metavar="OUT.wav", help="The file to write.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Another seed gives another sound.")]


@contextmanager
def _whole_or_not_at_all(out: str) -> Iterator[None]:
    """Unlike a batch, these commands keep nothing of a run that is stopped."""
    try:
        yield
    except KeyboardInterrupt:
        print_notice([f"Stopped. {out} was not written."])
        raise typer.Exit(130) from None


def extend(
    audio: Audio,
    out: OutWav,
    seconds: Annotated[float, typer.Option(metavar="S", help="The length of the new sound.")],
    stereo: Annotated[
        bool, typer.Option("--stereo", help="Give a mono recording a stereo field.")
    ] = False,
    loop: Annotated[
        bool, typer.Option("--loop", help="Join the end to the start, and write loop points.")
    ] = False,
    into: Annotated[
        str | None, typer.Option(metavar="OTHER", help="Change gradually into this recording.")
    ] = None,
    seed: Seed = 0,
    offset: Offset = None,
    duration: Duration = None,
) -> None:
    """Make any length of new sound that passes for a recording, in the recording's own format."""
    from soundtex.api import extending

    with _whole_or_not_at_all(out):
        extending.extend(
            audio,
            out,
            seconds=seconds,
            stereo=stereo,
            loop=loop,
            into=into,
            seed=seed,
            offset=offset,
            duration=duration,
        )
    print_result([f"{out}: {seconds:g} s of new sound{', which loops' * loop}"])


def fill(
    audio: Audio,
    out: OutWav,
    gap: Annotated[
        list[str] | None,
        typer.Option(
            metavar="START:END", help="A stretch to replace, in seconds. Give any number."
        ),
    ] = None,
    labels: Annotated[
        str | None, typer.Option(metavar="FILE", help="An Audacity label file of more gaps.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Replace stretches of a recording with the texture around them. The rest stays as it is."""
    from soundtex.api import extending

    with _whole_or_not_at_all(out):
        extending.fill(audio, out, gap or (), labels=labels, seed=seed)
    print_result([f"{out}: a copy of {audio} with its gaps filled"])
