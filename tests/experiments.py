"""A small corpus with two labels, and recipes that take it a second or two."""

import numpy as np

from tests.sounds import texture, write

HEAD = """
title = "A <b>trial</b>"
finding = "Something."
seconds = 1
analyses = {analyses}
[stimuli]
seconds = {seconds}
"""


def labelled_corpus(home, each=2):
    for index in range(each):
        write(home / "steady" / f"{index}.wav", texture(2.2, seed=index))
        envelope = 1.05 + np.sin(2 * np.pi * 8 * np.arange(44_000) / 20_000)
        write(home / "pulsing" / f"{index}.wav", texture(2.2, seed=10 + index) * envelope)
    return home


def recipe(file, test, conditions, analyses=("listener",), seconds=1):
    """`test` and each condition's fields are TOML, with ; for a line break."""
    text = HEAD.format(analyses=list(analyses), seconds=seconds)
    text += f"[test]\n{test}\n" if test else ""
    text += "".join(
        f'[[conditions]]\nname = "{name}"\n{body}\n' for name, body in conditions.items()
    )
    file.write_text(text.replace(";", "\n"))
    return file
