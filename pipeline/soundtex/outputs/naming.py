"""From a sound's id to the name of its WAV."""

import hashlib
import re

from soundtex.locations.markers import OUTPUT_MARKER, STORE_MARKER

MANIFEST = "manifest.csv"
LONGEST_PART_BYTES, LONGEST_NAME_BYTES = 200, 700
_UNSAFE = re.compile(r"[\x00-\x1f\x7f\\\ud800-\udfff]|^[.\s]|^$|(?<=^[A-Za-z]):")


def wav_name(sound: str, seed: int) -> str:
    """A path under the output folder. A name that had to change gains a digest, to stay unique."""
    *folders, last = (_safe(part) for part in sound.split("/"))
    reserved = (MANIFEST, OUTPUT_MARKER, STORE_MARKER)
    name = "/".join([*("_" + f if f.casefold() in reserved else f for f in folders), last])
    if len(name.encode()) > LONGEST_NAME_BYTES:
        name = last
    if name != sound:
        name += "~" + hashlib.sha256(sound.encode("utf-8", "surrogatepass")).hexdigest()[:12]
    return f"{name}.seed{seed}.wav"


def _safe(part: str) -> str:
    return _UNSAFE.sub("_", part).encode()[:LONGEST_PART_BYTES].decode(errors="ignore")
