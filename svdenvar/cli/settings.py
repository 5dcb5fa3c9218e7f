"""svdenvar settings."""

import shutil
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from svdenvar.cli.common import LogFormat, command

if TYPE_CHECKING:
    from svdenvar.configuration.listing import Group

WIDEST = 120  # characters in a line


def every_group() -> list["Group"]:
    from svdenvar.configuration.listing import groups_of
    from svdenvar.configuration.loading import as_toml, flatten
    from svdenvar.cycling.settings import CycleSettings
    from svdenvar.ensemble.settings import PerturbSettings
    from svdenvar.experiments.osse import DEFAULTS, OsseSettings
    from svdenvar.settings import Settings

    models: dict[str, Any] = {
        "analyze": Settings,
        "perturb": PerturbSettings,
        "cycle": CycleSettings,
        "osse": OsseSettings,
    }
    notes = {key: f"in osse and demo the default is {as_toml(value)}" for key, value in flatten(DEFAULTS).items()}
    return groups_of(models, notes)


def _matching(groups: list["Group"], word: str) -> list["Group"]:
    """The section of that name; or else the settings that have the word in their name or meaning."""
    from obs.errors import InputError, suggest

    word = word.lower()
    named = [group for group in groups if group.name == word]
    narrowed = [
        replace(group, entries=[one for one in group.entries if word in f"{one.key} {one.meaning}".lower()])
        for group in groups
    ]
    found = named or [group for group in narrowed if group.entries]
    if not found:
        keys = [one.key for group in groups for one in group.entries]
        names = [*(group.name for group in groups), *keys, *(key.rpartition(".")[2] for key in keys)]
        raise InputError(f"no setting has {word!r} in its name or meaning. {suggest(word, names)}")
    return found


def settings(
    word: Annotated[
        str | None, typer.Argument(metavar="WORD", help="Only this section, or the settings that mention this word.")
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print Markdown tables.")] = False,
) -> None:
    """List every setting, with its default and meaning.

    They go in a TOML file, or after --set.

    Examples:
        svdenvar settings localization
        svdenvar settings radius
        svdenvar settings --markdown
    """
    with command(LogFormat.text):
        from svdenvar.configuration.listing import as_markdown, as_text

        groups = _matching(every_group(), word) if word else every_group()
    width = min(shutil.get_terminal_size().columns, WIDEST)
    typer.echo(as_markdown(groups) if markdown else as_text(groups, width))
