"""The gaps to fill in a recording or to leave out of it, and what lies around them."""

import re
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import TypeAlias

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, shortened

Gap: TypeAlias = str | tuple[float, float | None]
Seconds: TypeAlias = tuple[float, float | None]  # a start, and an end; None is the file's
Span: TypeAlias = tuple[int, int]  # in samples

END_TOLERANCE_SECONDS = 0.01  # an editor shows a file's length rounded
MERGED_SECONDS = 0.1  # gaps that are no further apart become one
TIME = r"\s*\+?((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_STRETCH = re.compile(f"(?:{TIME})?:(?:{TIME})?")


def parse(gaps: Gap | Iterable[Gap], noun: str = "gap") -> list[Seconds]:
    """Check one gap or several, each "START:END" or a pair of numbers. Errors call one a `noun`."""
    listed = list(gaps) if isinstance(gaps, Iterable) and not isinstance(gaps, str) else [gaps]
    is_one_pair = bool(listed) and isinstance(listed[0], Real)
    return [_parse(gap, noun) for gap in ([listed] if is_one_pair else listed)]


def is_stretch(given: object) -> bool:
    """Tell "START:END", or a pair, from the path of a file."""
    return (
        bool(_STRETCH.fullmatch(given)) if isinstance(given, str) else isinstance(given, Iterable)
    )


def _parse(gap: object, noun: str) -> Seconds:
    shown = shortened(repr(gap), 60)
    if isinstance(gap, str) and (match := _STRETCH.fullmatch(gap)):
        start, end = (None if text is None else as_seconds(text) for text in match.groups())
        gap = start or 0, end
    if isinstance(gap, str) or not isinstance(gap, Iterable) or len(times := list(gap)) != 2:
        raise OptionError(f"a {noun} is START:END in seconds, such as 12.5:13.2, and not {shown}")
    start = limits.number(f"a {noun}'s start", times[0], 0, limits.MAX_OFFSET_SECONDS)
    if times[1] is None:
        return start, None
    if (end := limits.number(f"a {noun}'s end", times[1], 0, limits.MAX_OFFSET_SECONDS)) <= start:
        raise OptionError(f"the {noun} {shown} must end after it starts")
    return start, end


def as_seconds(text: str) -> float:
    """Read what `TIME` has matched."""
    return float(text.replace(",", "."))


def in_samples(gaps: Iterable[Seconds], rate: int, length: int, noun: str = "gap") -> list[Span]:
    """Sort and merge the gaps of a file of `length` samples, refusing any that is outside it."""
    spans: list[Span] = []
    for start, end in sorted(gaps, key=lambda gap: gap[0]):
        if start * rate >= length or (end or 0) > length / rate + END_TOLERANCE_SECONDS:
            gap = f"{start:g}:{'' if end is None else format(end, 'g')}"
            raise SoundtexError(f"the {noun} {gap} is outside the file, of {length / rate:.3f} s")
        first, stop = int(start * rate), length if end is None else -int(-end * rate // 1)
        if spans and first - spans[-1][1] <= MERGED_SECONDS * rate:
            first, stop = spans[-1][0], max(stop, spans.pop()[1])
        spans.append((first, min(stop, length)))
    return spans


def outside(gaps: list[Span], start: int, stop: int) -> list[Span]:
    """Return the samples from `start` to `stop` that are in none of these sorted gaps."""
    starts, stops = [start, *(gap[1] for gap in gaps)], [*(gap[0] for gap in gaps), stop]
    spans = ((max(a, start), min(b, stop)) for a, b in zip(starts, stops, strict=True))
    return [(first, last) for first, last in spans if first < last]


def surroundings(gaps: list[Span], index: int, length: int, wanted: int) -> list[Span]:
    """Return the `wanted` samples nearest to one gap that are in no gap, from both sides alike."""

    def between(after: int) -> Span:
        """The samples from the end of gap number `after` to the next gap; -1 is the start."""
        return gaps[after][1] if after >= 0 else 0, (
            gaps[after + 1][0] if after + 1 < len(gaps) else length
        )

    def side(step: int, left: int) -> Iterator[Span]:
        """Yield `left` samples outside the gaps, going back (`step` -1) or forward (1)."""
        after = index if step > 0 else index - 1
        while left > 0 and -1 <= after < len(gaps):
            start, stop = between(after)
            size = min(stop - start, left)
            yield (start, start + size) if step > 0 else (stop - size, stop)
            after, left = after + step, left - size

    earlier, later = (sum(b - a for a, b in side(step, wanted)) for step in (-1, 1))
    earlier = min(earlier, max(wanted // 2, wanted - later))
    return sorted([*side(-1, earlier), *side(1, wanted - earlier)])
