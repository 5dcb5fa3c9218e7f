"""Online coupling: a model hands over its states and receives the analysis, with no files and no restarts."""

from collections.abc import Callable, Mapping
from datetime import datetime
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from obs.errors import InputError
from obs.files import PathLike
from obs.times import parse_time
from svdenvar.assimilation.job import Job, expand
from svdenvar.assimilation.result import Analysis
from svdenvar.assimilation.run import run
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.configuration.loading import load
from svdenvar.modelfiles import array_state
from svdenvar.modelfiles.state import State
from svdenvar.parallel import launch
from svdenvar.parallel.team import Team
from svdenvar.settings import Settings

Fields = Mapping[str, np.ndarray]


class Coupler:
    """Splits the ranks into ensemble tasks, so that a running model can assimilate in memory.

    Args:
        members: The size of the ensemble. Members count from 1.
        comm: The communicator whose ranks all make a Coupler. Under mpiexec the default is the world.
        tasks: How many tasks. The default is one a rank, as far as there are members.
        control: Run a member 0 too. A scheme that analyses only the control always has one.
        config: A TOML file of settings.
        settings: These overrule `config`, as for `analyze`.
        describe: `describe(name, fields, time)` may give the arrays a grid and a meaning, in SI units. Without it they
            are plain arrays, observed by index.

    Attributes:
        mine: The members that this rank's task runs.
        task: The task's communicator; None with no MPI.
        control: The latest analysis of the control, or the mean, whole.
        last: The latest `Analysis`: its summary, and on rank 0 its feedback and biases.
        seconds: The seconds spent in `assimilate`.

    Examples:
        >>> import numpy as np
        >>> import svdenvar
        >>> coupler = svdenvar.Coupler(2, settings={"analysis.method": "lestkf"})
        >>> states = {member: {"heat": np.full((1, 4), 2.0 * member)} for member in coupler.mine}
        >>> table = {"j": 0, "i": 0, "variable": "heat", "value": 4.0, "error": 2**0.5}
        >>> states = coupler.assimilate(states, table)
        >>> print(coupler.control["heat"][0, 0].round(3))  # half-way from the mean, 3
        3.5
    """

    def __init__(
        self,
        members: int,
        *,
        comm: Any = None,
        tasks: int | None = None,
        control: bool = False,
        config: PathLike | None = None,
        settings: Mapping[str, Any] | Settings | None = None,
        describe: Callable[[str, Fields, np.datetime64 | None], State] = array_state,
    ) -> None:
        self.settings, self._describe = load(Settings, config, settings), describe
        self._comm = comm if comm is not None else launch.world()
        rank, size = (self._comm.rank, self._comm.size) if self._comm is not None else (0, 1)
        has_control = control or not SCHEMES[self.settings.analysis.method].updates_members
        self._numbers = range(0 if has_control else 1, members + 1)
        tasks = min(size, len(self._numbers)) if tasks is None else tasks
        if members < 2 or not 1 <= tasks <= min(size, len(self._numbers)):
            raise InputError(
                f"{tasks} task(s) cannot be made of {size} rank(s) and {members} members; 2 members are the fewest"
            )
        colour = rank * tasks // size
        self.mine = list(self._numbers[colour::tasks])
        self.task = None if self._comm is None else self._comm.Split(colour, rank)
        self.control: dict[str, np.ndarray] = {}
        self.seconds = 0.0
        self.last: Analysis | None = None

    def assimilate(
        self,
        states: Mapping[int, Fields],
        obs: Any,
        time: str | datetime | np.datetime64 | None = None,
        corner: tuple[int, int] = (0, 0),
    ) -> dict[int, dict[str, np.ndarray]]:
        """Analyse the ensemble. Every rank makes this call.

        Args:
            states: The arrays of each of `mine` by name, each (k, j, i) or (j, i). The ranks of a task each give
                their own block of the grid.
            obs: The observations, as for `analyze`.
            time: The analysis time (UTC).
            corner: The first row and column of this rank's block, in cells.

        Returns:
            The same blocks, analysed.
        """
        began = perf_counter()
        with Team(self._comm) as team, threadpool_limits(1):
            whole = self._gather(states, corner, team)
            with team.together():
                when = None if time is None else parse_time(time)
                if self._numbers[0] and team.node_rank == 0:
                    for values in whole.values():
                        values[0] = values[1:].mean(axis=0)
            with team.together():
                first, *others = (
                    self._describe(f"member {m}", {name: x[m] for name, x in whole.items()}, when)
                    for m in range(self._numbers.stop)
                )
            biases = self.last.biases if self.last else {}
            job = Job([first], others, expand(obs), self.settings, time=when, biases=biases)
            self.last = run(job, team, quiet=True)
            with team.together():
                for name, values in whole.items() if team.node_rank == 0 else ():
                    if team.rank:
                        values.fill(0)
                    for m, fields in enumerate([self.last.fields, *self.last.members] if team.rank == 0 else ()):
                        values[m] = fields[name].reshape(values[m].shape) if name in fields else values[m]
            team.merge(*whole.values())
            self.control = {name: values[0].copy() for name, values in whole.items()}
            self.seconds += perf_counter() - began
            return {
                m: {name: whole[name][m][_block(x, corner)].copy() for name, x in fields.items()}
                for m, fields in states.items()
            }

    def _gather(self, states: Mapping[int, Fields], corner: tuple[int, int], team: Team) -> dict[str, np.ndarray]:
        """The whole ensemble (member, ...) of each field, once on each node."""
        with team.together():
            if sorted(states) != self.mine:
                raise InputError(f"this task runs the members {self.mine}, and handed over {sorted(states)}")
            if any(np.ndim(x) not in (2, 3) for fields in states.values() for x in fields.values()):
                raise InputError("a field is (k, j, i) or (j, i). Give a line as one row, x[None].")
        own = [
            (m, name, np.shape(x), corner, np.result_type(x, np.float32))
            for m, fields in states.items()
            for name, x in fields.items()
        ]
        blocks, whole = [block for some in team.allgather(own) for block in some], {}
        for name in dict.fromkeys(block[1] for block in blocks):
            mine = [block for block in blocks if block[1] == name]
            shape = np.max([(*size[:-2], size[-2] + j, size[-1] + i) for _, _, size, (j, i), _ in mine], axis=0)
            with team.together():
                if any(
                    sum(np.prod(block[2]) for block in mine if block[0] == m) != shape.prod() for m in self._numbers
                ):
                    raise InputError(
                        f"the blocks of {name} do not cover its grid, {shape.tolist()}, once for each member"
                    )
            whole[name] = team.shared((self._numbers.stop, *shape), np.result_type(*{block[4] for block in mine}))
        with team.together():
            for m, fields in states.items():
                for name, x in fields.items():
                    whole[name][m][_block(x, corner)] = x
        team.merge(*whole.values())
        return whole


def _block(values: np.ndarray, corner: tuple[int, int]) -> tuple[Any, ...]:
    return ..., *(slice(first, first + size) for first, size in zip(corner, np.shape(values)[-2:], strict=True))
