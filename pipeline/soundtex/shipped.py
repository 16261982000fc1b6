"""The folders at the top of the checkout that the wheel carries inside the package."""

from pathlib import Path


def folder(in_wheel: str, in_checkout: str) -> Path:
    package = Path(__file__).resolve().parent
    checkout = package.parents[1]
    editable = package.parent.name == "pipeline" and (checkout / in_checkout).is_dir()
    return checkout / in_checkout if editable else package / in_wheel
