"""The clock time at which a recording starts, from its tags or from its name.

Nothing is guessed. A time has a zone only if its source gives one, and a date is read only where
its format fixes the order of day and month.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from soundtex.errors import OptionError, shortened

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ZONE = r"(?P<z>Z|[+-]\d\d?(?::?\d\d)?)"
_CODES = {
    "Y": r"(?P<Y>\d{4})",
    "b": f"(?P<b>(?i:{'|'.join(_MONTHS)}))",
    "j": r"(?P<j>\d{3})",
    "f": r"(?P<f>\d{1,6})",
    "z": _ZONE,
    "%": "%",
} | {code: rf"(?P<{code}>\d\d)" for code in "ymdHMS"}


def _expression(pattern: str) -> str:
    """Put a group in place of each code, such as `%Y`, in a regular expression."""
    return re.sub("%(.)", lambda code: _CODES[code[1]], pattern)


_ISO = re.compile(
    _expression(r"%Y[-_:. /]%m[-_:. /]%d[T ]%H[-_:. ]%M(?:[-_:. ]%S(?:\.%f\d*)?)? ?%z?")
)
_AUDIOMOTH_COMMENT = re.compile(_expression(r"Recorded at %H:%M:%S(?:\.%f)? %d/%m/%Y \(UTC%z?\)"))
_RECORDER_NAMES = [
    # AudioMoth, Song Meter and many others: 20240301_053000.WAV, SITE_20240301$053000.wav
    re.compile(_expression(r"(?<!\d)(?=19|20)%Y%m%d[_$T]%H%M%S(?!\d)(?P<z>Z(?![a-zA-Z]))?")),
    # SoundTrap: 5678.240301053000.wav
    re.compile(_expression(r"^\d{3,10}\.%y%m%d%H%M%S\.\w+$")),
]
_WITH_OFFSET = re.compile(_expression(r"(?<!\d)%Y%m%dT%H%M%S(?:\.%f)?(?P<z>[+-]\d{4})(?!\d)"))
_EARLY_AUDIOMOTH_NAME = re.compile(r"(?=.*[A-F].*\.)(5[89A-F]|6[0-3])[0-9A-F]{6}\.WAV")  # Unix time
EARLIEST_YEAR = 1971  # a clock that was never set says 1970


@lru_cache
def compiled(pattern: str) -> re.Pattern[str]:
    """Check a user's pattern, which has the codes of `strftime`, and `*` for any text."""
    codes = re.findall("%(.?)", pattern, re.DOTALL)
    if unknown := [code for code in codes if code not in _CODES]:
        known = " ".join(f"%{code}" for code in sorted(_CODES) if code != "%")
        raise OptionError(f"the time pattern cannot have %{unknown[0]}. It may have {known}")
    given = [code for code in codes if code != "%"]
    has_day = "j" in given or ("d" in given and {"m", "b"} & set(given))
    if not ({"Y", "y"} & set(given) and has_day and "H" in given) or len(set(given)) < len(given):
        raise OptionError(
            f"the time pattern {shortened(pattern)!r} needs a year, month, day and hour, each "
            "once, as in %d-%m-%Y_%H%M%S"
        )
    if pattern.count("*") > 3 or len(pattern) > 200:
        raise OptionError("the time pattern may have 200 characters, and * three times at most")
    parts = re.findall(r"%.|.", pattern, re.DOTALL)
    found = (_CODES[p[1]] if p[0] == "%" else ".*?" if p == "*" else re.escape(p) for p in parts)
    return re.compile(rf"(?<!\d){''.join(found)}(?!\d)")


def start_time(path: str, tags: Mapping[str, str], pattern: str | None) -> str | None:
    """Return the time in ISO 8601, or None if nothing tells it. `tags` are from `by_name`.

    The user's `pattern` comes first. Then comes what only a recorder writes, and last what an
    editor may have written when it saved the file.
    """
    name = path.rpartition("/")[2]
    origination = f"{tags.get('bwforiginationdate')} {tags.get('bwforiginationtime')}"
    if pattern and (time := _time(compiled(pattern).search(path if "/" in pattern else name))):
        return time
    if time := _time(_ISO.fullmatch(tags.get("timestamp", ""))):
        return time
    for comment in (tags.get("icmt", ""), tags.get("comment", "")):
        if time := _time(_AUDIOMOTH_COMMENT.search(comment), "Z"):
            return time
    for expression in (_WITH_OFFSET, *_RECORDER_NAMES):
        if time := _time(expression.search(name)):
            return time
    if _EARLY_AUDIOMOTH_NAME.fullmatch(name):
        return datetime.fromtimestamp(int(name[:8], 16), UTC).isoformat(" ")
    for text in (origination, *(tags.get(name, "") for name in ("icrd", "tdrc", "date"))):
        if time := _time(_ISO.fullmatch(text)):
            return time
    return None


def _time(match: re.Match[str] | None, zone: str | None = None) -> str | None:
    """Make a time from the groups of `_CODES`, or return None if there is no such time."""
    if match is None:
        return None
    found = {code: text for code, text in match.groupdict().items() if text}
    year = int(found["Y"]) if "Y" in found else 2000 + int(found["y"])
    year -= 100 if "y" in found and year > 2068 else 0  # as POSIX has it
    month = _MONTHS.index(found["b"].lower()) + 1 if "b" in found else int(found.get("m", 1))
    clock = [int(found.get(code, 0)) for code in "HMS"]
    milliseconds = int(found.get("f", "").ljust(3, "0")[:3])
    try:
        time = datetime(year, month, int(found.get("d", 1)), *clock)  # type: ignore[arg-type]
        time += timedelta(days=int(found.get("j", 1)) - 1, milliseconds=milliseconds)
        time = time.replace(tzinfo=_zone(found.get("z", zone)))
    except (ValueError, OverflowError):
        return None
    if time.year != year or (year < EARLIEST_YEAR and time.timetuple().tm_yday == 1):
        return None
    return time.isoformat(" ", "milliseconds" if milliseconds else "seconds")


def _zone(text: str | None) -> timezone | None:
    if text is None or text == "Z":
        return None if text is None else UTC
    digits = text[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    shift = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-shift if text[0] == "-" else shift)
