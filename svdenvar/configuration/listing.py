"""Every setting with its default and meaning, read from the classes that declare them.

A setting's meaning is its field's description. One whose default is worked out ends that with "; default: ...".
"""

import inspect
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from svdenvar.configuration.loading import as_toml

_LIMITS = {"ge": "at least {:,}", "gt": "above {:,}", "le": "at most {:,}", "lt": "below {:,}"}


@dataclass(frozen=True)
class Entry:
    key: str  # as "section.key"
    default: str  # as TOML; empty if the setting has none, or it is worked out
    default_in_words: str  # in that case
    meaning: str  # in sentences


@dataclass(frozen=True)
class Group:
    """One section, or one setting that is in none."""

    name: str
    about: str
    commands: list[str]  # that take it
    entries: list[Entry]


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _choices(kind: Any) -> list[Any]:
    """All the values of a type, if they can be listed."""
    if kind is bool:
        return [True, False]
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    parts = [_choices(part) for part in get_args(kind)] if get_origin(kind) in (Union, UnionType) else []
    return [choice for part in parts for choice in part] if all(parts) else []


def _allowed(field: FieldInfo) -> str:
    """The choices, or the limits of a number; or nothing."""
    choices = [as_toml(choice) for choice in _choices(field.annotation)]
    if len(choices) > 1 and field.annotation is not bool:
        return f"one of {', '.join(choices)}"
    limits = {name: getattr(rule, name) for rule in field.metadata for name in _LIMITS if hasattr(rule, name)}
    return " and ".join(words.format(_plain(limits[name])) for name, words in _LIMITS.items() if name in limits)


def _plain(number: float) -> float:
    return int(number) if number == int(number) else number


def _sentence(text: str) -> str:
    """A description may start with the method or model that it is for, as in "lestkf: ...", or with a value."""
    first = text.partition(" ")[0]
    is_name = first in ("true", "false") or not first.replace("'", "").isalpha()
    return (text if is_name else text[:1].upper() + text[1:]) + "."


def _entries(prefix: str, section: type[BaseModel], notes: Mapping[str, str]) -> Iterator[Entry]:
    for name, field in section.model_fields.items():
        if _is_section(field.annotation):
            continue
        key = prefix + name
        meaning, _, in_words = (field.description or "").partition("; default: ")
        has_value = not (in_words or field.is_required() or field.default is None)
        default = as_toml(field.default) if has_value else ""
        if not (has_value or in_words):
            in_words = "must be set" if field.is_required() else "not set"
        sentences = [_sentence(text) for text in (meaning, _allowed(field), notes.get(key)) if text]
        yield Entry(key, default, in_words, " ".join(sentences))
        for item in filter(_is_section, get_args(field.annotation)):
            yield from _entries(f"{key}[].", item, notes)


def groups_of(models: Mapping[str, type[BaseModel]], notes: Mapping[str, str]) -> list[Group]:
    """The sections of the settings of each command in `models`. `notes` adds a sentence to some of the keys."""
    groups: dict[str, Group] = {}
    for command, model in models.items():
        for name, field in model.model_fields.items():
            if name not in groups:
                groups[name] = _group(name, field.annotation, model, notes)
            groups[name].commands.append(command)
    return list(groups.values())


def _group(name: str, kind: Any, model: type[BaseModel], notes: Mapping[str, str]) -> Group:
    if not _is_section(kind):
        return Group(name, "", [], [entry for entry in _entries("", model, notes) if entry.key == name])
    about = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0]
    return Group(name, " ".join(about.split()), [], list(_entries(f"{name}.", kind, notes)))


def _heading(group: Group) -> str:
    return f"{group.about} For {', '.join(group.commands)}.".strip()


def as_text(groups: Iterable[Group], width: int) -> str:
    blocks = []
    for group in groups:
        lines = textwrap.wrap(f"{group.name}: {_heading(group)}", width)
        for entry in group.entries:
            default = f"= {entry.default}" if entry.default else f"({entry.default_in_words})"
            lines += textwrap.wrap(f"{entry.key} {default}", width, initial_indent="  ", subsequent_indent=" " * 4)
            lines += textwrap.wrap(entry.meaning, width, initial_indent=" " * 6, subsequent_indent=" " * 6)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_markdown(groups: Iterable[Group]) -> str:
    """A heading of the second level and a table for each section."""
    blocks = []
    for group in groups:
        rows = [("setting", "default", "meaning"), ("---",) * 3]
        for entry in group.entries:
            default = f"`{entry.default}`" if entry.default else entry.default_in_words
            rows.append((f"`{entry.key}`", default, entry.meaning))
        table = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
        blocks += [f"## {group.name}", _heading(group), "\n".join(table)]
    return "\n\n".join(blocks)
