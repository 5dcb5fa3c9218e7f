"""What a scheme declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from svdenvar.assimilation.records import Plan
from svdenvar.configuration.sections import Section, SharedSettings
from svdenvar.modelfiles.state import State


@dataclass(frozen=True)
class Scheme:
    """`plan(background, members, settings)` gives its passes, and each of those declares its memory."""

    plan: Callable[[State, int, SharedSettings], Plan]
    needs_members: bool = True
    takes_members: bool = False  # whether it uses any that are given, though it needs none
    updates_members: bool = False  # whether it analyses each member, about their mean
    reads: frozenset[str] = frozenset()  # the keys of the shared sections that not every scheme reads
    sections: Mapping[str, type[Section]] = field(default_factory=dict)  # the settings that it brings, by name

    @property
    def keys(self) -> set[str]:
        """Its settings, as "section.key"."""
        own = {f"{name}.{key}" for name, section in self.sections.items() for key in section.model_fields}
        return own | self.reads
