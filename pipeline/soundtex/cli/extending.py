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
Background = Annotated[
    bool,
    typer.Option("--background", help="Learn only the steady texture: no speech, doors or birds."),
]


@contextmanager
def _whole_or_not_at_all(out: str) -> Iterator[None]:
    """Unlike a batch, these commands keep nothing of a file that they had not finished."""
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
    background: Background = False,
    density: Annotated[
        str,
        typer.Option(
            metavar="X", help="Give X times as many events a second. X:Y goes from X to Y."
        ),
    ] = "1",
    into: Annotated[
        str | None, typer.Option(metavar="OTHER", help="Change gradually into this recording.")
    ] = None,
    blend: Annotated[
        str | None,
        typer.Option(metavar="X", help="Hold this share of OTHER, from 0 to 1, or go from X:Y."),
    ] = None,
    seed: Seed = 0,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="How many takes, named as in OUT.seed0.wav.")
    ] = 1,
    offset: Offset = None,
    duration: Duration = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="START:END", help="A stretch not to learn from. Give any number."),
    ] = None,
) -> None:
    """Make any length of new sound that passes for a recording, in the recording's own format."""
    from soundtex.api import extending

    with _whole_or_not_at_all(out if seeds == 1 else "The take under way"):
        written = extending.extend(
            audio,
            out,
            seconds=seconds,
            stereo=stereo,
            loop=loop,
            background=background,
            density=density,
            into=into,
            blend=blend,
            seed=seed,
            seeds=seeds,
            offset=offset,
            duration=duration,
            exclude=exclude or (),
        )
    what = f"{seconds:g} s of new sound{' that loops' if loop else ''}"
    what += f", {_learned(written.learned_seconds, background)}"
    if written.events_per_second:
        what += f", in which there were {written.events_per_second:.3g} events a second"
    print_result(f"{path}: {what}" for path in ([out] if seeds == 1 else written.paths))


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
    background: Background = False,
    from_: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="AUDIO|START:END", help="Learn from this file or stretch instead."
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Replace stretches of a recording with the texture around them. The rest stays as it is."""
    from soundtex.api import filling

    with _whole_or_not_at_all(out):
        written = filling.fill(
            audio, out, gap or (), labels=labels, background=background, from_=from_, seed=seed
        )
    learned = _learned(written.learned_seconds, background, " or more")
    print_result([f"{out}: a copy of {audio} with its gaps filled, each {learned}"])


def _learned(seconds: float, background: bool, bound: str = "") -> str:
    return f"learned from {seconds:.1f} s{bound}{' of background' if background else ''}"
