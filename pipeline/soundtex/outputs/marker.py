"""The file `soundtex.json`, which says how an output folder's WAVs are made."""

import json
from dataclasses import dataclass
from typing import Any

from soundtex import model_choice
from soundtex.errors import SoundtexError, errors_about
from soundtex.locations import OUTPUT_MARKER, Location
from soundtex.locations.files import write_atomically
from soundtex.parts import Part
from soundtex.version import __version__
from soundtex_core.model import Model

FORMAT_VERSION = 1


@dataclass(frozen=True)
class SynthesisOptions:
    """What all the syntheses in one folder share. It may hold only a `part` of a job."""

    model: Model
    seconds: float
    impose: frozenset[str]
    method: str
    part: Part | None = None
    start: str | None = None  # names the sound that each starts from, if it is not noise
    loop: bool = True

    @property
    def samples(self) -> int:
        return round(self.seconds * self.model.rate)

    @property
    def options(self) -> dict[str, Any]:
        """The options but the model and the part, as the folder's marker records them."""
        imposed = [s.name for s in self.model.statistics if s.name in self.impose]
        options = {"seconds": self.seconds, "impose": ",".join(imposed), "method": self.method}
        if self.start:
            options["start"] = self.start
        if not self.loop:
            options["loop"] = False
        return options

    def seeds_of(self, sound: str, seeds: range) -> list[int] | range:
        """Return those of a sound's seeds that fall to this folder."""
        part = self.part
        return [seed for seed in seeds if part.has(f"{sound} {seed}")] if part else seeds


@dataclass(frozen=True)
class Marker:
    """`to_make` counts the WAVs that a part's last run left undone, once that is known."""

    options: SynthesisOptions
    to_make: int | None = None

    def write(self, folder: Location) -> None:
        record = {
            "soundtex_format": FORMAT_VERSION,
            "soundtex_version": __version__,
            **model_choice.as_attributes(self.options.model),
            "options": self.options.options,
        }
        if self.options.part:
            record |= {"part": str(self.options.part), "to_make": self.to_make}
        write_atomically(folder / OUTPUT_MARKER, json.dumps(record, indent=2).encode())


def read_marker(folder: Location) -> Marker:
    """Read an output folder's marker, and refuse one that is damaged or too new."""
    with errors_about(folder / OUTPUT_MARKER):
        try:
            record = json.loads((folder / OUTPUT_MARKER).read_bytes())
            if int(record["soundtex_format"]) > FORMAT_VERSION:
                raise SoundtexError(
                    "was written by a newer soundtex. Upgrade, or choose another folder"
                )
            options = record["options"]
            recorded = (
                options["seconds"],
                frozenset(options["impose"].split(",")),
                options["method"],
            )
            part = Part.parse(record["part"]) if "part" in record else None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise SoundtexError("is damaged, or not soundtex's. Choose another folder") from error
        model = model_choice.from_attributes(record)
    start, loop = options.get("start"), options.get("loop", True)
    return Marker(SynthesisOptions(model, *recorded, part, start, loop), record.get("to_make"))


def require_same(
    folder: Location,
    wanted: SynthesisOptions,
    advice: str = "Give the same options, or another folder",
) -> None:
    """Refuse an output folder that was filled with another model, other options or another part."""
    found = read_marker(folder).options
    difference = model_choice.difference(found.model, wanted.model)
    if found.loop != wanted.loop:
        difference = difference or f"loop was {found.loop} and is now {wanted.loop}"
    difference = difference or model_choice.first_difference(found.options, wanted.options)
    if difference:
        raise SoundtexError(f"{folder}: was synthesized differently: {difference}. {advice}")
    if found.part != wanted.part:
        held, asked = (f"part {o.part}" if o.part else "the whole job" for o in (found, wanted))
        raise SoundtexError(
            f"{folder}: holds {held}, and this run is for {asked}. "
            "Give each part a folder of its own, and join them with `soundtex merge`"
        )
