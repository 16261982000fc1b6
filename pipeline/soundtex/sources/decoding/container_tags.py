"""What a file that is no WAV says of its loudspeakers and its loop, as FFmpeg reads it."""

from contextlib import suppress
from dataclasses import dataclass

import av

from soundtex.sources.decoding.ffmpeg import ANY_TAGS
from soundtex.sources.decoding.stream import ContentFile

# In the order of the bits of a WAV's channel mask.
SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905


@dataclass(frozen=True)
class ContainerTags:
    """`channel_mask` is 0 if it is not known. `loop` is its first sample and the one after it."""

    channel_mask: int = 0
    loop: tuple[int, int] | None = None


def read_container_tags(file: ContentFile) -> ContainerTags:
    """Read them from the first audio stream. A file that FFmpeg cannot open has none."""
    file.seek(0)
    options = {"protocol_whitelist": "none"}
    with (
        suppress(av.FFmpegError, IndexError),
        av.open(file, "r", container_options=options, **ANY_TAGS) as container,
    ):
        stream = container.streams.audio[0]
        names = [channel.name for channel in stream.codec_context.layout.channels]
        is_in_order = names == [speaker for speaker in SPEAKERS if speaker in names]
        mask = sum(1 << SPEAKERS.index(name) for name in names) if is_in_order else 0
        return ContainerTags(mask, _loop({**container.metadata, **stream.metadata}))
    return ContainerTags()


def _loop(tags: dict[str, str]) -> tuple[int, int] | None:
    """Read LOOPSTART with LOOPLENGTH or LOOPEND, in samples, as games' engines do."""
    numbers = {
        name.upper().replace("_", ""): int(text)
        for name, text in tags.items()
        if text.isascii() and text.isdecimal() and len(text) < 10
    }
    if (start := numbers.get("LOOPSTART")) is None:
        return None
    stop = numbers.get("LOOPEND", start + numbers.get("LOOPLENGTH", 0))
    return (start, stop) if stop > start else None
