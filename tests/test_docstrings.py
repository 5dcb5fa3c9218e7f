"""Every public function and class tells its arguments and units, and has an example. All examples are run."""

import doctest
import importlib
import inspect
import pkgutil
import re
import textwrap
from dataclasses import fields, is_dataclass
from pathlib import Path
from unittest import mock

import pytest

import svdenvar
from obs import operators, variables
from tests.compatibility.surface import PACKAGES, is_section

ROOT = Path(__file__).parents[1]

UNIT = re.compile(r"\b(SI|[Uu]nits?|UTC|hours|seconds|bytes|cells|levels|degrees|km|metres|m/s|h?Pa|K|kg/kg|J/kg)\b")
# Arguments with one of these words in their names are quantities.
QUANTITY = re.compile(
    r"(^|_)(times?|until|hours|seconds|memory|near|region|lat|lon|corner|length|radius|spacing|taper|zenith"
    r"|pressure|temperature|ratio|speed|std|error|limits)($|_)"
)
WITHOUT_QUANTITIES = {"InputError", "PerturbError", "init", "report", "update_boundary"}


def public_objects():
    paths = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
    by_object = {}
    for path in [*paths, "svdenvar.testbed.online.run_online"]:
        if callable(value := pkgutil.resolve_name(path)):
            by_object.setdefault(value, path)
    return {path: value for value, path in by_object.items()}


PUBLIC = public_objects()


def section(text, heading):
    """The body of one of a docstring's Google-style sections."""
    found = re.search(rf"^{heading}:\n((?:    .*\n?|\n)*)", text, re.MULTILINE)
    return textwrap.dedent(found[1]) if found else ""


def entries(text, heading):
    return dict(re.findall(r"^\*{0,2}(\w+): (.+(?:\n    .+)*)", section(text, heading), re.MULTILINE))


def taken_by(value):
    """The section that should describe what a function or class takes, and the names in it."""
    if is_section(value) or (isinstance(value, type) and issubclass(value, Exception)):
        return "Args", []  # a setting's own description is held by the tests of `svdenvar settings`
    if is_dataclass(value):
        return "Attributes", [one.name for one in fields(value) if not one.name.startswith("_")]
    return "Args", [name for name in inspect.signature(value).parameters if name != "self"]


def faults_of_arguments(value):
    text = inspect.cleandoc(value.__doc__ or "")
    heading, names = taken_by(value)
    told = entries(text, heading)
    faults = [] if text else ["no docstring"]
    faults += [f"{name} is not under {heading}" for name in names if name not in told]
    faults += [f"{name} is no argument" for name in told if name not in names and heading == "Args"]
    return faults + [f"{name} has no unit" for name in told if QUANTITY.search(name) and not UNIT.search(told[name])]


def faults_of(value):
    text = inspect.cleandoc(value.__doc__ or "")
    faults = faults_of_arguments(value)
    if isinstance(value, type):
        methods = {name: one for name, one in vars(value).items() if inspect.isfunction(one) and name[0] != "_"}
        faults += [f"{name}: {fault}" for name, one in methods.items() for fault in faults_of_arguments(one)]
    elif inspect.signature(value).return_annotation is not None and not section(text, "(?:Returns|Yields)"):
        faults.append("no Returns")
    if value.__name__ not in WITHOUT_QUANTITIES and not UNIT.search(text.partition("Examples:")[0]):
        faults.append("no units")
    examples = doctest.DocTestParser().get_examples(section(text, "Examples"))
    if not any(one.want for one in examples) or any(one.options.get(doctest.SKIP) for one in examples):
        faults.append("no example that runs and shows a result")
    return faults


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_name_has_its_arguments_units_and_example(path):
    assert faults_of(PUBLIC[path]) == []


def test_each_kind_of_gap_is_noticed():
    def sloppy(radius, other) -> int:
        """Something.

        Args:
            radius: How far.
            gone: It was renamed.

        Examples:
            >>> sloppy(1, 2)  # doctest: +SKIP
            3
        """

    assert faults_of(sloppy) == [
        "other is not under Args",
        "gone is no argument",
        "radius has no unit",
        "no Returns",
        "no units",
        "no example that runs and shows a result",
    ]


def all_examples():
    """A public name's example starts from nothing, as a user would. Any other has its module's names."""
    parser = doctest.DocTestParser()
    found = [parser.get_doctest(value.__doc__ or "", {}, path, None, 0) for path, value in PUBLIC.items()]
    public = {one.docstring for one in found}
    for path in (path for package in ("svdenvar", "obs", "perturb") for path in sorted((ROOT / package).rglob("*.py"))):
        if ">>>" in path.read_text():
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            tests = doctest.DocTestFinder().find(importlib.import_module(name))
            found += [one for one in tests if one.docstring not in public]
    return {one.name: one for one in found if not all(example.options.get(doctest.SKIP) for example in one.examples)}


EXAMPLES = all_examples()


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    """A folder in which `svdenvar demo` has run, though smaller and for one cycle. Examples may read its files."""
    folder = tmp_path_factory.mktemp("examples")
    settings = {
        "experiment.cycles": 1,
        "analysis.multiscale": False,
        "cycle": {"members": 4, "forecast_hours": 6},
        "testbed": {"nx": 30, "ny": 26, "nz": 5, "dx_km": 60},
    }
    svdenvar.osse(folder=folder / "demo", settings=settings, with_report=False)
    return folder


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_what_it_shows(name, request, tmp_path, monkeypatch):
    example = EXAMPLES[name]
    monkeypatch.chdir(request.getfixturevalue("after_the_demo") if '"demo' in example.docstring else tmp_path)
    monkeypatch.setattr(operators, "REGISTERED", set())
    with mock.patch.dict(operators.OPERATORS), mock.patch.dict(variables.VARIABLES):
        assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
