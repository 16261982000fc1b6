"""From a sound's id to the name of its WAV."""

import hashlib
import re

from soundtex.errors import SoundtexError, shortened
from soundtex.locations import OUTPUT_MARKER, STORE_MARKER, Location, Url

MANIFEST = "manifest.csv"
LONGEST_PART_BYTES, LONGEST_NAME_BYTES = 200, 700
_UNSAFE = re.compile(r"[\x00-\x1f\x7f\\\ud800-\udfff]|^[.\s]|^$|(?<=^[A-Za-z]):")
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*]|[. ](?=/)|(?<![^/])(?=(?:con|prn|aux|nul|com\d|lpt\d) *(?:[./]|$))', re.IGNORECASE
)


def wav_name(sound: str, seed: int, *, for_windows: bool = True) -> str:
    """Name a WAV within the folder. A name that had to change gains a digest, to stay unique.

    Unless `for_windows`, it is the name that soundtex 0.1.0 gave, which Windows may not allow.
    """
    *folders, last = (_safe(part) for part in sound.split("/"))
    reserved = (MANIFEST, OUTPUT_MARKER, STORE_MARKER)
    name = "/".join([*("_" + f if f.casefold() in reserved else f for f in folders), last])
    if len(name.encode()) > LONGEST_NAME_BYTES:
        name = last
    if for_windows:
        name = _NOT_ON_WINDOWS.sub("_", name)
    if name != sound:
        name += "~" + hashlib.sha256(sound.encode("utf-8", "surrogatepass")).hexdigest()[:12]
    return f"{name}.seed{seed}.wav"


def _safe(part: str) -> str:
    return _UNSAFE.sub("_", part).encode()[:LONGEST_PART_BYTES].decode(errors="ignore")


def require_free(folder: Location, name: str) -> None:
    """Refuse a name that no WAV can have in this folder."""
    if isinstance(folder, Url):
        return
    file = folder / name
    if not file.parent.resolve().is_relative_to(folder):
        raise SoundtexError(f"a link in the output folder would lead {shortened(name)} outside it")
    if file.is_dir() or any(parent.is_file() for parent in file.parents):
        raise SoundtexError(f"another file or folder is in the way of {shortened(name)}")
