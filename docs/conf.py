"""Sphinx's settings for the manual, which `make docs` builds.

The pages are plain Markdown that reads on a code host too, so all that Sphinx needs beyond that is
added here: the navigation, the two references, and players for links to sounds.
"""

import inspect
import os
import re
import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import typer
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

import soundtex
from soundtex.cli.app import app as program

ROOT = Path(__file__).parents[1]

project, release = "soundtex", soundtex.__version__
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "data_manifests/*.md"]
exclude_patterns = [".*", "site", "soundtex-demo"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes = False
highlight_language = "none"

default_role = "py:obj"  # a docstring's `analyze` links to that function
autodoc_mock_imports = ["torch"]
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_member_order = "bysource"
autosummary_generate = napoleon_use_rtype = napoleon_use_param = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"soundtex {release}"
html_css_files, html_static_path = ["manual.css"], ["manual.css"]
html_copy_source = html_show_copyright = False


def navigation(readme: str) -> Iterator[str]:
    """Yield a table of contents for each row of the README's table of pages."""
    for row in readme.partition("## Documentation")[2].splitlines():
        if row.startswith("|") and (links := re.findall(r"\[(.+?)\]\((.+?)\.md\)", row)):
            yield f"```{{toctree}}\n:hidden:\n:caption: {row.split('|')[1].strip()}\n"
            yield from (f"{title} <{page}>" for title, page in links)
            yield "```"


def command_reference() -> Iterator[str]:
    """Yield what `--help` says of each command, under the headings of `soundtex --help`."""
    top = typer.main.get_command(program)
    context = typer.Context(top, info_name="soundtex")
    groups: dict[str, list[str]] = {}
    for name, command in top.commands.items():
        groups.setdefault(command.rich_help_panel, []).append(name)
    yield "| To | Use |\n|---|---|"
    for heading, names in groups.items():
        yield f"| {heading} | {', '.join(f'[`{name}`](#{name})' for name in names)} |"
    yield from ("\nThese go before the command:", *parameter_table(top, context))
    for heading, names in groups.items():
        yield f"\n## {heading}"
        for name in names:
            yield from describe(top.commands[name], name, context)


def describe(command: Any, name: str, parent: typer.Context) -> Iterator[str]:
    context = typer.Context(command, info_name=name, parent=parent)
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"\n### {context.command_path.removeprefix('soundtex ')}"
    yield from (f"```text\n{usage}\n```", inspect.cleandoc(command.help))
    yield from parameter_table(command, context)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from describe(subcommand, word, context)


def parameter_table(command: Any, context: typer.Context) -> Iterator[str]:
    if command.params:
        yield "\n| Argument or option | Meaning |\n|---|---|"
    for parameter in command.params:
        name, meaning = parameter.get_help_record(context)
        name, meaning = re.sub(r" <\w+>$", "", name), meaning.removesuffix("[required]")
        yield "| `{}` | {} |".format(*(cell.replace("|", r"\|") for cell in (name, meaning)))


def api_reference(page: str) -> str:
    """Replace each list of names in api.md by their summaries and docstrings."""
    listed = re.findall(r"^- `([\w.]+)`$", page, re.M)
    for name in soundtex.__all__:
        if f"soundtex.{name}" not in listed and not name.startswith("_"):
            logging.getLogger(__name__).warning("docs/api.md does not list soundtex.%s", name)

    def expand(match: re.Match[str]) -> str:
        names = re.findall(r"`(.+)`", match[0])
        lines = [".. autosummary::", "   :nosignatures:", "", *(f"   ~{name}" for name in names)]
        for name in names:
            is_class = name.rpartition(".")[2][0].isupper()
            entry = (
                f".. autoclass:: {name}\n   :members:" if is_class else f".. autofunction:: {name}"
            )
            lines += ["", entry]
        return "\n".join(["```{eval-rst}", *lines, "```", ""])

    return re.sub(r"(^- `[\w.]+`\n)+", expand, page, flags=re.M)


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += "\n".join(["", *navigation(source[0])])
    elif page == "docs/commands":
        source[0] = source[0].replace("\n## ", "\n".join(["", *command_reference(), "", "## "]), 1)
    elif page == "docs/api":
        source[0] = api_reference(source[0])


def adapt_links(app: Sphinx, document: nodes.document) -> None:
    """Show a link to a folder as text, since a site has none."""
    here = (ROOT / app.env.docname).parent
    for link in list(document.findall(addnodes.pending_xref)):
        if (
            link["reftype"] == "myst"
            and not link["refdomain"]
            and (here / link["reftarget"]).is_dir()
        ):
            link.replace_self(link.children)


def add_players(app: Sphinx, document: nodes.document, page: str) -> None:
    """Show a link to a sound as a player."""
    for link in list(document.findall(addnodes.download_reference)):
        if link["reftarget"].endswith(".ogg"):
            url = os.path.relpath(Path("_downloads", link["filename"]), Path(page).parent)
            label = escape(link.astext())
            player = f'<audio controls preload="none" src="{url}" aria-label="{label}"></audio>'
            link.replace_self(
                nodes.raw("", f'<span class="sound">{label}{player}</span>', format="html")
            )


def add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("doctree-read", adapt_links)
    app.connect("doctree-resolved", add_players)
    app.connect("build-finished", add_index)
