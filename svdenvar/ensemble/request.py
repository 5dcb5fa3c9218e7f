"""What every way of making members is told: how many, by which settings, and with which random numbers."""

import re
from dataclasses import dataclass

from obs.errors import InputError
from perturb.generator import check_workers
from perturb.recipe import PerturbError, whole
from svdenvar.ensemble.settings import PerturbSettings
from svdenvar.modelfiles.state import State


@dataclass(frozen=True)
class Request:
    """`cycle` keys the random numbers together with the seed."""

    count: int
    settings: PerturbSettings
    seed: int
    cycle: int | None
    workers: int = 1

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "count", whole("members", self.count, 1))
            object.__setattr__(self, "seed", whole("seed", self.seed, 0))
            object.__setattr__(self, "workers", check_workers(self.workers))
            if self.cycle is not None:
                object.__setattr__(self, "cycle", whole("cycle", self.cycle, 0))
        except PerturbError as error:
            raise InputError(str(error)) from None

    def cycle_of(self, state: State) -> int:
        """The default is the state's time, as YYYYMMDDHHMM."""
        if self.cycle is not None:
            return self.cycle
        return 0 if state.time is None else int(re.sub(r"\D", "", str(state.time))[:12])
