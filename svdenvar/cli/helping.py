"""Commands whose help is laid out by us, and whose options may take several values.

A command's docstring is its help: a summary, any further paragraphs, and an "Examples:" section of commands.
An option whose metavar ends in "..." takes all the words that follow it, as a shell expands a glob.
"""

import inspect
import textwrap
from collections.abc import Collection
from typing import Any

from typer.core import TyperCommand, TyperGroup


def repeat_options(arguments: list[str], several: Collection[str]) -> list[str]:
    """Rewrite `--obs a b` as `--obs a --obs b`, the only form that the parser knows."""
    option = ""
    rewritten: list[str] = []
    for argument in arguments:
        if argument.startswith("-"):
            option = argument.partition("=")[0]
        elif option in several and rewritten[-1] != option:
            rewritten.append(option)
        rewritten.append(argument)
    return rewritten


def text_and_examples(command: Any) -> tuple[str, str]:
    text, _, examples = inspect.cleandoc(command.help or "").partition("\nExamples:\n")
    return text.strip(), textwrap.dedent(examples)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _spelling(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if _is_argument(parameter):
        return str(value)
    names = ", ".join(parameter.opts)
    return names if parameter.is_flag else f"{names} {value}"


def _meaning(parameter: Any) -> str:
    """Its help, and its default if that says anything."""
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    if default is None or default is False or default == "":
        return str(parameter.help or "")
    return f"{parameter.help or ''} Default: {default}.".strip()


def _write_table(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(heading):
            formatter.write_dl(rows)


def _write_help(command: Any, context: Any, formatter: Any) -> None:
    text, examples = text_and_examples(command)
    parameters = command.get_params(context)
    command.format_usage(context, formatter)
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(text)
    below = getattr(command, "commands", {})
    summaries = [(name, text_and_examples(one)[0].partition("\n\n")[0]) for name, one in below.items()]
    _write_table(formatter, "Commands", summaries)
    _write_table(formatter, "Arguments", [(_spelling(one), _meaning(one)) for one in parameters if _is_argument(one)])
    _write_table(formatter, "Options", [(_spelling(one), _meaning(one)) for one in parameters if not _is_argument(one)])
    if examples:
        with formatter.section("Examples"):
            formatter.write(textwrap.indent(examples, "  ") + "\n")  # unwrapped, so that they can be pasted


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """The arguments, and the options that must be given."""
        shown = [one for one in self.params if one.required or _is_argument(one)]
        return [*(_spelling(one) if one.required else f"[{_spelling(one)}]" for one in shown), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        several = [name for one in self.params if (one.metavar or "").endswith("...") for name in one.opts]
        return super().parse_args(ctx, repeat_options(args, several))


class Group(TyperGroup):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND", "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)
