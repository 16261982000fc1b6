"""The commands about cluster profiles."""

from typing import Annotated

import typer

from soundtex.cli.printing import print_result


def show(
    profile: Annotated[str, typer.Argument(metavar="PROFILE|FILE", help="Such as slurm.")],
) -> None:
    """Print the job script or the commands that a profile would run, and run nothing."""
    from soundtex.api.clusters import job_script

    print_result(job_script(profile).splitlines())


def profile(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Leave it out to list them.")
    ] = None,
) -> None:
    """Print a built-in profile, to copy and edit."""
    from soundtex.execution.clusters import profiles

    print_result(
        profiles.built_in()
        if name is None
        else profiles.file_of(name).read_text("utf-8").splitlines()
    )
