"""The help of every command, as it is printed."""

import re
import shlex
import sys

import pytest
import typer.main
from typer.testing import CliRunner

import perturb.cli
from svdenvar.cli import app, cycling
from svdenvar.configuration.loading import load, parse_assignments
from svdenvar.cycling.steps import STEPS
from svdenvar.experiments.osse import DEFAULTS, OsseSettings
from tests.support import run

APPS = {"svdenvar": app, "svdenvar-perturb": perturb.cli.app}


def walk(name, command):
    found = {name: command}
    for word, below in getattr(command, "commands", {}).items():
        found |= walk(f"{name} {word}", below)
    return found


COMMANDS = {}
for program, one in APPS.items():
    COMMANDS |= walk(program, typer.main.get_command(one))


def help_of(name, width=80):
    program, *words = name.split()
    done = CliRunner().invoke(APPS[program], [*words, "--help"], prog_name=program, terminal_width=width)
    assert done.exit_code == 0, done.output
    return done.output


def examples_of(name):
    _, _, examples = help_of(name).partition("Examples:\n")
    return [shlex.split(line) for line in examples.replace("\\\n", "").splitlines() if line.strip()]


def parse(words):
    """The values that a command line gives its command. It raises if the line does not parse."""
    name = max((name for name in COMMANDS if name.split() == words[: len(name.split())]), key=len)
    arguments = words[len(name.split()) :]
    if name == "svdenvar-perturb":
        arguments = perturb.cli.with_plot_value(arguments)
    if arguments == ["--help"]:
        return {}
    assert not hasattr(COMMANDS[name], "commands"), f"{arguments[:1]} is no command"
    return COMMANDS[name].make_context(name, arguments).params


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_that_parse(name):
    examples = examples_of(name)
    assert examples, 'end its docstring with an "Examples:" section'
    for words in examples:
        assert words[: len(name.split())] == name.split()
        load(OsseSettings, changes=parse_assignments(parse(words).get("assignments") or []), defaults=DEFAULTS)


@pytest.mark.parametrize("line", ["svdenvar trak a.nc", "svdenvar track a.nc --out-put b", "svdenvar analyze --obs a"])
def test_a_wrong_example_would_be_noticed(line):
    with pytest.raises(Exception, match=r"no command|No such option|Missing|required"):
        parse(line.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_whole_and_plain(name):
    text = help_of(name)
    assert not re.search(r"<\w[^>]*>|<=x|\{[A-Z]|[a-z]\.\.\.$|default: \(", text, re.MULTILINE)
    assert max(map(len, text.splitlines())) <= 80
    assert [one.name for one in COMMANDS[name].params if not one.help] == []
    narrow = "".join(help_of(name, width=50).split())
    for below in getattr(COMMANDS[name], "commands", {}).values():
        assert "".join(below.help.partition("\n\n")[0].split()) in narrow


def test_an_option_takes_the_files_that_the_shell_expands():
    given = parse(shlex.split("svdenvar analyze --obs=a b --set x=1 --background c d --output e --obs f"))
    assert (list(given["obs"]), list(given["background"]), given["output"]) == (["a", "b", "f"], ["c", "d"], "e")
    given = parse(shlex.split("svdenvar track a --near -15 160 b"))
    assert (list(given["states"]), given["near"]) == (["a", "b"], (-15, 160))


def test_the_steps_are_named():
    assert cycling.STEP_NAMES.split(", ") == list(STEPS)
    assert cycling.STEP_NAMES in " ".join(help_of("svdenvar cycle").split())


def test_help_imports_nothing_slow():
    slow = "{'numpy', 'numba', 'pandas', 'netCDF4', 'matplotlib', 'structlog'}"
    code = "from svdenvar.cli import app; app(['analyze', '--help'], standalone_mode=False)"
    done = run(sys.executable, "-c", f"{code}; import sys; print(sorted({slow} & set(sys.modules)))")
    assert done.stdout.splitlines()[-1] == "[]", done.stderr
