import tomllib

import pytest
from pydantic import Field

from obs import InputError
from svdenvar.cli.settings import _matching, every_group
from svdenvar.configuration.listing import as_markdown, as_text, groups_of
from svdenvar.configuration.loading import load
from svdenvar.configuration.sections import Section
from svdenvar.cycling.settings import CycleSettings
from svdenvar.experiments.osse import OsseSettings
from tests.compatibility.surface import describe_section

GROUPS = every_group()
ENTRIES = {entry.key: entry for group in GROUPS for entry in group.entries}


def without_a_meaning(section):
    """The names of the fields that have no description, here or in any section below."""
    found = []
    for name, field in section.model_fields.items():
        kinds = [field.annotation, *getattr(field.annotation, "__args__", ())]
        below = [kind for kind in kinds if hasattr(kind, "model_fields")]
        if field.annotation not in below and not (field.description or "").partition("default:")[0]:
            found.append(name)
        found += [f"{name}.{key}" for kind in below for key in without_a_meaning(kind)]
    return found


def test_every_setting_has_a_description():
    assert without_a_meaning(OsseSettings) == []


def test_a_missing_description_is_noticed():
    class Inner(Section):
        bare: int = 1
        only_a_default: int | None = Field(default=None, description="default: some")
        described: int = Field(default=1, description="how many")

    class Outer(Section):
        inner: Inner = Inner()

    assert without_a_meaning(Outer) == ["inner.bare", "inner.only_a_default"]


def test_every_setting_is_listed():
    assert set(ENTRIES) == set(describe_section("", OsseSettings))


def test_the_listed_defaults_are_toml_that_changes_nothing():
    start = {"cycle.start": "2024-09-05T00:00:00Z"}
    lines = [f"{key} = {entry.default}" for key, entry in ENTRIES.items() if entry.default and "[]" not in key]
    assert len(lines) > 100
    listed = load(OsseSettings, changes=tomllib.loads("\n".join(lines)), defaults=start)
    assert listed.model_dump() == load(OsseSettings, changes=start).model_dump()


def test_both_forms_of_a_small_model():
    class Pump(Section):
        """The pump."""

        rate: float = Field(default=2.0, gt=0, le=1e4, description="litres | second")
        hose: int | None = Field(default=None, description="its length; default: as needed")

    class Garden(Section):
        pump: Pump = Pump()

    groups = groups_of({"water": Garden}, {"pump.rate": "less in winter"})
    assert as_text(groups, 80).splitlines() == [
        "pump: The pump. For water.",
        "  pump.rate = 2.0",
        "      Litres | second. Above 0 and at most 10,000. Less in winter.",
        "  pump.hose (as needed)",
        "      Its length.",
    ]
    assert as_markdown(groups).splitlines()[-2:] == [
        r"| `pump.rate` | `2.0` | Litres \| second. Above 0 and at most 10,000. Less in winter. |",
        "| `pump.hose` | as needed | Its length. |",
    ]


def test_choices_commands_and_the_experiments_own_defaults_are_told():
    commands = {group.name: group.commands for group in GROUPS}
    assert (commands["qc"], commands["storm"]) == (["analyze", "cycle", "osse"], ["perturb", "cycle", "osse"])
    assert set(CycleSettings.model_fields) == {name for name in commands if "cycle" in commands[name]}
    assert '"3dvar", "hybrid"' in ENTRIES["analysis.method"].meaning
    assert "In osse and demo the default is true" in ENTRIES["nature.enabled"].meaning
    assert ENTRIES["cycle.start"].default_in_words == "must be set"


def test_a_word_narrows_the_list():
    assert [group.name for group in _matching(GROUPS, "QC")] == ["qc"]
    assert [entry.key for group in _matching(GROUPS, "doppler") for entry in group.entries] == ["qc.unfold"]
    with pytest.raises(InputError, match="Did you mean truncation"):
        _matching(GROUPS, "trunkation")
