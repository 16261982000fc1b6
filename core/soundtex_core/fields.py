"""Checking the fields of a configuration, with errors that name the field."""

import difflib
from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields
from types import UnionType
from typing import Any, Literal, NoReturn, TypeVar, Union, get_args, get_origin, get_type_hints

from soundtex_core.errors import OptionError

Fields = TypeVar("Fields")
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text in quotes",
}


def refuse(field: str, reason: str) -> NoReturn:
    raise OptionError(f"the field {field} {reason}")


def from_mapping(kind: type[Fields], given: Mapping[str, Any], owner: str = "the model") -> Fields:
    """Build a dataclass, checking each type. Lists become tuples, and 1 may become 1.0."""
    hints = get_type_hints(kind)
    known = {field.name: field for field in fields(kind)}  # type: ignore[arg-type]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, 1)
            suggestion = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(known)}"
            raise OptionError(f"{owner} has no field {name!r}; {suggestion}")
    for name, field in known.items():
        if name not in given and field.default is MISSING and field.default_factory is MISSING:
            refuse(name, "is missing")
    return kind(**{name: _checked(name, hints[name], value) for name, value in given.items()})


def as_mapping(settings: Any) -> dict[str, Any]:
    """Return a dataclass's fields as they would come back from JSON."""

    def plain(value: object) -> object:
        return [plain(item) for item in value] if isinstance(value, tuple) else value

    return {name: plain(value) for name, value in asdict(settings).items()}


def between(settings: object, name: str, least: float, most: float) -> None:
    """Refuse the field `name` if its number, or any in its list, is out of range."""

    def check(value: Any) -> None:
        if isinstance(value, tuple):
            for item in value:
                check(item)
        elif value is not None and not least <= value <= most:
            refuse(name, f"must be from {least:,} to {most:,}, not {value!r}")

    check(getattr(settings, name))


def _checked(name: str, hint: Any, value: Any) -> Any:
    """Return a field's value as its type annotation asks, or refuse it."""
    options = get_args(hint)
    if get_origin(hint) in (Union, UnionType):  # with None, which only a default can be
        return _checked(name, options[0], value)
    if hint is Any:
        return value
    if get_origin(hint) is Literal:
        if not isinstance(value, str) or value not in options:
            refuse(name, f"cannot have {value!r}: choose from {', '.join(options)}")
    elif get_origin(hint) is tuple:
        fixed = options[-1] is not Ellipsis
        if (
            not isinstance(value, list | tuple)
            or not value
            or (fixed and len(value) != len(options))
        ):
            refuse(
                name, f"must be a list of {len(options) if fixed else 'one or more'}, not {value!r}"
            )
        return tuple(_checked(name, options[0], item) for item in value)
    elif hint is float and type(value) is int and abs(value) < 2**53:
        return float(value)
    elif type(value) is not hint:
        refuse(name, f"must be {_TYPE_NAMES[hint]}, not {value!r}")
    return value
