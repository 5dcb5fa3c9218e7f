"""What the steps of an analysis hand to each other. Large arrays live once on each node."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from obs.qc import Screening
from svdenvar.assimilation.allowance import Allowance
from svdenvar.assimilation.bands import Bands
from svdenvar.assimilation.destination import Destination
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.errors import ErrorModel
from svdenvar.assimilation.job import Job, Journal
from svdenvar.assimilation.locating import Located
from svdenvar.modelfiles.winds import Winds
from svdenvar.parallel.team import Held, Team
from svdenvar.solvers.patch.problem import Observations
from svdenvar.solvers.variational.bias import BiasTerm
from svdenvar.solvers.variational.observed import Sites

Fields = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Inputs:
    job: Job
    ensemble: Ensemble
    plan: "Plan"
    table: Held[pd.DataFrame]
    destination: Destination
    memory: Allowance
    winds_to_balance: Winds | None
    files: ExitStack  # closes what a later step opens
    nested: Sequence[tuple[slice, slice]] = ()  # the rows and columns under each nest that is analysed with it
    bands: Bands = field(default_factory=Bands)


@dataclass(frozen=True)
class Departures:
    """The observations after H and QC: d, R and Y in `used`, and the means to apply H again."""

    screening: Held[Screening]
    located: Located
    order: np.ndarray  # the rows of the table that go through H, sorted by cell
    batches: list[slice]  # of `order`
    used: Observations
    ensemble: Ensemble  # the states that they are taken about: those of the inputs, or those moved
    moved_by: np.ndarray | None = None  # what moving the background added to each used observation's equivalent
    sites: Sites | None = None  # H as a matrix, for the schemes that ask for it
    facts: Mapping[str, Any] = field(default_factory=dict)  # for the summary
    reach: np.ndarray | None = None  # of each used observation, if any sees a deep layer; see `solvers.depth`
    bias: BiasTerm | None = None  # the part of B for the radiances' biases, if those are corrected
    guess: Held[Any] | None = None  # what a scheme's own `next_loop` hands to its pass

    @property
    def nbytes(self) -> int:
        """Of the arrays that every analysis has, but for the members' departures."""
        used = self.used
        arrays = self.order, used.cell, used.column, used.innovation, used.error
        return self.located.nbytes + sum(array.nbytes for array in arrays)

    @property
    def kinds(self) -> np.ndarray:
        """A number for each used observation's variable."""
        return self.located.variable[self.rows]

    @property
    def used_batches(self) -> list[slice]:
        """The batches, as slices of the used observations."""
        edges = (np.searchsorted(self.used.column, [batch.start, batch.stop]) for batch in self.batches)
        return [slice(int(first), int(stop)) for first, stop in edges if stop > first]

    @property
    def rows(self) -> np.ndarray:
        """The table's row of each used observation."""
        return self.order[self.used.column]


class Targets(NamedTuple):
    """Where a pass adds what it finds: at the grid's points, and if `fitted` is wanted, at the used observations.

    Each element is written by one rank alone.
    """

    increments: Fields
    members: Fields  # each (member, k, j, i); empty unless the scheme analyses the members
    fitted: np.ndarray | None


# For some used observations, by number: the share of each one's own innovation that a pass puts into its equivalent.
Sensitivities = Callable[[np.ndarray], np.ndarray]


class Outcome(NamedTuple):
    """What a pass did. The first rank asks it for `sensitivities`, for the summary's degrees of freedom for signal."""

    work: dict[str, Any]  # this rank's share
    facts: dict[str, Any]  # for the summary
    sensitivities: Callable[[Departures, pd.DataFrame], Sensitivities]
    linear_part: Callable[[Sites], np.ndarray] | None = None  # H times the part of its increment that H's matrix gave
    kept: Held[Any] = Held(())  # for the scheme's own later steps


class Pass(Protocol):
    """One solver at work on the innovations that the passes before it left unexplained."""

    def least_memory(self, memory: Allowance) -> int:
        """The bytes that it needs on a node, besides `memory.fixed`."""

    def run(self, inputs: Inputs, departures: Departures, targets: Targets, team: Team, journal: Journal) -> Outcome:
        """Every rank calls this."""


class SideOutput(NamedTuple):
    """A scheme's own file beside the analysis. `write(analysed, inputs, temporary)` runs on the first rank."""

    beside: Callable[[Path], Path]
    write: Callable[["Analysed", Inputs, Path], None]


NextLoop = Callable[[Departures, "Analysed", Inputs, Team, Journal], Departures]


@dataclass(frozen=True)
class Plan:
    """What a scheme makes of the settings and the grid."""

    name: str  # for the log and the summary
    passes: Sequence[Pass]
    remark: str = ""  # what the log says beside the name
    smoothing: float = 0.0  # of the increments, in cells
    resolved: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # what its defaults came to, by section
    errors: ErrorModel | None = None  # its B, if it has one; H is then linearised for it
    balances: bool = False  # a model's own staggered winds, unless analysis.balance says otherwise
    aligns: bool = False  # unless analysis.align says otherwise
    alignment: ErrorModel | None = None  # the B with which the states are moved, if they are; see `choose_plan`
    next_loop: NextLoop | None = None  # in place of `loops.next_loop`
    side_inputs: Sequence[Path] = ()  # besides those of its B
    side_outputs: Sequence[SideOutput] = ()
    radiance_passes: Sequence[Pass] = ()  # these come first, if any radiance is used

    @property
    def files(self) -> list[Path]:
        """The inputs that its settings name."""
        statistics = self.errors.files if self.errors else []
        return [*statistics, *self.side_inputs]


@dataclass(frozen=True)
class Increment:
    fields: Fields
    members: Fields
    fitted: np.ndarray | None  # the increment at the used observations, if a later step needs it
    ranks: list[dict[str, Any]]  # the work of each
    facts: dict[str, Any]
    outcomes: list[Outcome]


@dataclass(frozen=True)
class Analysed:
    """New values, with NaN where nothing changes. They take the place of the increment's arrays, on the first node."""

    fields: Fields
    members: Fields
    clipped: Counter[str]
    increment: Increment


def of_member(members: Fields, number: int) -> dict[str, np.ndarray]:
    return {name: values[number] for name, values in members.items()}
