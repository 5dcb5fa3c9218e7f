"""The memory that an analysis may use on a node, and what it needs whatever its scheme."""

import math
from dataclasses import dataclass, replace

from obs.errors import InputError
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.parallel import memory
from svdenvar.parallel.memory import show_size

SAFE_SHARE = 0.7  # of the free memory, when no limit is given
PROCESS = 300_000_000  # a rank's own: Python, libraries, compiled kernels, batches in hand, small inputs
PER_OBSERVATION = 170  # the table, its shared columns and the filters' temporaries, besides the departures


def default_limit() -> int:
    return int(SAFE_SHARE * memory.available())


@dataclass(frozen=True)
class Allowance:
    """A limit on the memory of all the ranks of one node."""

    limit: int
    ranks: int
    ensemble: Ensemble
    observations: int
    copies: int  # of the analysed fields
    radiances: int = 0  # the most that can be used. They are among the observations
    others: int = 0  # bytes that the other domains of a nested analysis hold
    per_observation: int = PER_OBSERVATION

    @property
    def one_copy(self) -> int:
        """The bytes of one state's analysed fields."""
        ensemble = self.ensemble
        points = sum(math.prod(ensemble.background.variables[name].shape) for name in ensemble.changed_names)
        return points * ensemble.dtype.itemsize

    @property
    def fixed(self) -> int:
        """The bytes of the observations with their departures, and of the analysis itself."""
        per_observation = self.per_observation + len(self.ensemble.members) * self.ensemble.dtype.itemsize
        return self.observations * per_observation + self.one_copy * self.copies + self.others

    @property
    def processes(self) -> int:
        return self.ranks * PROCESS

    def with_observations_in(self, held: int) -> "Allowance":
        """For a step that needs no more than the bytes `held` for them, besides their departures."""
        return replace(self, per_observation=min(self.per_observation, math.ceil(held / max(self.observations, 1))))

    def spare_copies(self, solver: int = 0) -> int:
        """How many more copies of the analysed fields there is room for, beside a `solver` of so many bytes."""
        return max(self.limit - self.fixed - self.processes - solver, 0) // self.one_copy

    def check(self, solver: int) -> str:
        """Refuse a limit that the data cannot keep. Returns a warning if only the processes themselves cannot."""
        least = self.fixed + solver
        limit = show_size(self.limit)
        advice = f"this analysis needs at least {show_size(least + self.processes)} on {self.ranks} rank(s) of a node"
        if least > self.limit:
            raise InputError(f"the memory limit is {limit}, and {advice}. Raise --memory.")
        if least + self.processes > self.limit:
            return f"the memory limit of {limit} covers the data but not Python itself: {advice}"
        return ""
