"""The ranks of one run. With no communicator it is one process, and the same code runs without MPI."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np

from obs.errors import InputError
from svdenvar.parallel import huge_pages, memory, spill
from svdenvar.parallel.tickets import Tickets

CHUNK = 1 << 26  # bytes in one collective: far below the 2^31 that an MPI count holds, and gentle on buffers

_COUNTER, _FAILED, _PROGRESS = range(3)  # the node's control words; each rank has a word of progress


T = TypeVar("T")


@dataclass(frozen=True)
class Held(Generic[T]):
    """A value that stays on the first rank. Every rank has the handle; work on the first rank is given the value."""

    values: tuple[T, ...]  # one on the first rank, none on the others

    def part(self: "Held[Any]", index: int) -> "Held[Any]":
        """One item of a value that is a sequence."""
        return Held(tuple(value[index] for value in self.values))

    def otherwise(self, default: T) -> T:
        """The value on the first rank, and `default` on the others."""
        return self.values[0] if self.values else default


class _StoppedError(Exception):
    """Another rank failed."""


class Team:
    """Work that can fail goes inside `together`, and collectives outside it."""

    def __init__(self, comm: Any = None) -> None:
        self.rank, self.size, self.node, self.node_rank, self.node_size = 0, 1, 0, 0, 1
        self.node_sizes = [1]
        self._world: Any = None
        self._local: Any = None
        self._leaders: Any = None
        self._control_window: Any = None
        self._agreed: BaseException | None = None
        self._windows: dict[int, Any] = {}
        self._regions: dict[int, huge_pages.Region] = {}
        self._arrays: dict[int, np.ndarray] = {}  # held, so that their ids stay their own
        self._control = np.zeros(_PROGRESS + 1, np.int64)
        self._claimed = 0
        self._tickets: Tickets | None = None
        self._tickets_taken = 0
        self._alarms: list[Any] = []
        self._spill = spill.Spill()
        if comm is not None and comm.size > 1:
            self._join(comm)

    def _join(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi: Any = MPI
        self._world = comm.Dup()
        self._local = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
        self.rank, self.size, self.node_rank, self.node_size = comm.rank, comm.size, self._local.rank, self._local.size
        self._leaders = comm.Split(0 if self.node_rank == 0 else MPI.UNDEFINED, key=comm.rank)
        leader = self._local.bcast(self.rank)
        self._leader_ranks, sizes = np.unique(self.allgather(leader), return_counts=True)
        self.node, self.node_sizes = int(np.searchsorted(self._leader_ranks, leader)), sizes.tolist()
        if self.spans_nodes and self.node_rank == 0:
            self._tickets = Tickets(self._leaders)
        self._control = self.shared((_PROGRESS + self.node_size,), np.int64)
        self._control_window = self._windows.get(id(self._control))

    @property
    def spans_nodes(self) -> bool:
        return len(self.node_sizes) > 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if not self._world:
            return
        if error is not None and error is not self._agreed:  # the others would wait for this rank for ever
            if isinstance(error, Exception):
                traceback.print_exception(error, file=sys.__stderr__)
            elif self.rank:
                time.sleep(5)  # a signal reaches every rank, and rank 0 has files to remove
            self._world.Abort(1)
        if error is not None:
            traceback.clear_frames(trace)  # they hold views of the windows
        for window in self._windows.values():
            window.Unlock_all()
            window.Free()
        self._regions.clear()
        self._arrays.clear()
        for comm in (self._leaders, self._local, self._world):
            if comm:
                comm.Free()

    # Agreement

    def _complete(self, start: Callable[[], Any]) -> None:
        """Start a collective, and sleep until it is done. It also orders the windows.

        MPI's own waiting spins, and so keeps a core from ranks that still have work.
        """
        for window in self._windows.values():
            window.Sync()
        request = start()
        began = time.perf_counter()
        while not request.Test():
            self._listen()
            time.sleep(min((time.perf_counter() - began) / 20, 0.005))
        for window in self._windows.values():
            window.Sync()

    def _wait(self, comm: Any) -> None:
        self._complete(comm.Ibarrier)

    def _any(self, comm: Any, value: bool) -> bool:
        """Whether it is true on any rank."""
        flag = np.array([value], np.intc)
        self._complete(lambda: comm.Iallreduce(self._mpi.IN_PLACE, flag, self._mpi.MAX))
        return bool(flag[0])

    def allgather(self, value: Any) -> list[Any]:
        if not self._world:
            return [value]
        self._wait(self._world)
        return self._world.allgather(value)

    def gather(self, value: T) -> Held[list[T]]:
        """Every rank's value on the first rank, whatever its size."""
        if not self._world:
            return Held(([value],))
        from mpi4py.util import pkl5

        self._wait(self._world)
        gathered: Any = pkl5.Intracomm(self._world).gather(value if self.rank else None)
        return Held(() if self.rank else ([value, *gathered[1:]],))

    def broadcast(self, value: Any, node: bool = False) -> Any:
        """The value of rank 0, or of the node's first rank."""
        comm = self._local if node else self._world
        if not comm:
            return value
        self._wait(comm)
        return comm.bcast(value)

    @contextmanager
    def together(self, node: bool = False) -> Iterator[None]:
        """Wait for every rank (or those of the node) to leave the block. If one raises, all raise its error."""
        if not self._world:
            yield
            return
        comm, failure = self._local if node else self._world, None
        try:
            yield
        except Exception as error:
            failure = error
            self._control[_FAILED] = 1
            if not isinstance(error, _StoppedError) and not self._alarms:
                others = [int(rank) for n, rank in enumerate(self._leader_ranks) if n != self.node]
                self._alarms = [self._world.Issend(b"!", rank) for rank in others]
        if not self._any(comm, failure is not None):
            return
        plain = failure is None or isinstance(failure, InputError | OSError | _StoppedError)
        told = failure if plain else RuntimeError("".join(traceback.format_exception(failure)))
        reports = comm.allgather((told, bool(self._alarms), self.node))
        if not node:
            for rank, (_, sent, home) in enumerate(reports):
                if sent and home != self.node and self.node_rank == 0:
                    self._world.Recv(bytearray(1), rank)
            self._mpi.Request.Waitall(self._alarms)
        failures = sorted((told for told, *_ in reports if told), key=lambda told: isinstance(told, _StoppedError))
        self._agreed = None if node else failures[0]
        raise failures[0]

    def _listen(self) -> None:
        if self._tickets:
            self._tickets.serve()
            if self._world.Iprobe():
                self._control[_FAILED] = 1

    def checkpoint(self) -> None:
        """Inside `together`: give up now if another rank, on any node, has failed. Call it often.

        It also lets go of what was used of the arrays `on_disk`.
        """
        self._spill.shed()
        self._listen()
        if self._control[_FAILED]:
            raise _StoppedError

    # Work for one rank. All of these are collective.

    def on_first(self, work: Callable[..., T], *arguments: Any, meanwhile: Callable[[], None] | None = None) -> Held[T]:
        """Call a plain function on the first rank, with the values of any `Held` arguments.

        The other ranks start on `meanwhile`, and the first joins them when it is done.
        """
        results = []
        with self.together():
            if self.rank == 0:
                results.append(work(*(one.values[0] if isinstance(one, Held) else one for one in arguments)))
            if meanwhile:
                meanwhile()
        return Held(tuple(results))

    def from_first(self, work: Callable[..., T], *arguments: Any) -> T:
        """The same, and every rank gets a copy of the result."""
        return self.broadcast(self.on_first(work, *arguments).values)[0]

    def shared_from_first(self, work: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        """The same for an array, which then lives once on each node."""
        held = self.on_first(work, *arguments)
        if not self._world:
            return np.ascontiguousarray(held.values[0])
        shape, dtype = self.from_first(lambda array: (array.shape, array.dtype), held)
        copy = self.shared(shape, dtype, zeroed=self.spans_nodes)
        self.on_first(np.copyto, copy, held)
        self.merge(copy)
        return copy

    def each_shared_from_first(self, work: Callable[..., Sequence[np.ndarray]], *arguments: Any) -> list[np.ndarray]:
        """The same for several arrays."""
        held = self.on_first(work, *arguments)
        return [self.shared_from_first(np.asarray, held.part(index)) for index in range(self.from_first(len, held))]

    def from_first_of_node(self, work: Callable[..., T], *arguments: Any) -> T:
        """Each node's first rank calls the function, for all the ranks of its node."""
        with self.together():
            results = [work(*arguments)] if self.node_rank == 0 else []
        return self.broadcast(results, node=True)[0]

    # Dividing work

    def claim(self, tasks: Sequence[Any]) -> Iterator[Any]:
        """The node's ranks take these in order from a shared counter, each task once. Use once in a `together`."""
        first, self._claimed = self._claimed, self._claimed + len(tasks) + self.node_size
        one, number = np.ones(1, np.int64), np.zeros(1, np.int64)
        while True:
            self.checkpoint()
            if self._control_window:
                self._control_window.Fetch_and_op(one, number, 0, _COUNTER)
                self._control_window.Flush(0)
            else:
                number[0], self._control[_COUNTER] = self._control[_COUNTER], self._control[_COUNTER] + 1
            if number[0] - first >= len(tasks):
                return
            yield tasks[number[0] - first]

    def claim_for_node(self, tasks: Sequence[Any]) -> Iterator[Any]:
        """Whole nodes take these: the one with their own number, then the next free one. Once in a `together`."""
        if not self.spans_nodes:
            yield from tasks
            return
        nodes = len(self.node_sizes)
        first = self._tickets_taken
        self._tickets_taken += len(tasks)  # one for each task after the nodes' own, and one in vain for each node
        number = self.node
        while number < len(tasks):
            yield tasks[number]
            ticket = self._tickets.take(self._listen) if self._tickets else None
            number = nodes + self.broadcast(ticket, node=True) - first

    def spread(self, tasks: Sequence[Any]) -> Iterator[Any]:
        """The same over all ranks: nodes take turns, and claim within their share."""
        return self.claim(tasks[self.node :: len(self.node_sizes)])

    def claim_on_first_node(self, tasks: Sequence[Any]) -> Iterator[Any]:
        """The same for work whose results only the first rank will need."""
        return self.claim(tasks if self.node == 0 else [])

    def advance(self, count: int) -> int:
        """Add to the node's progress, and return it."""
        self._control[_PROGRESS + self.node_rank] += count
        return int(self._control[_PROGRESS:].sum())

    # Shared memory

    def shared(self, shape: Sequence[int], dtype: Any, zeroed: bool = True) -> np.ndarray:
        """An array that lives once on each node. Collective, though its shape may differ between nodes."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        with self.together():
            if self.node_size > 1:
                memory.require_shared_room(size)
        with self.together():
            region = self._region(size) if self.node_size > 1 and huge_pages.suits(size) else None
        if self.node_size == 1:
            return np.zeros(shape, dtype)
        if region:
            array = region.bytes.view(dtype).reshape(shape)
            self._regions[id(array)] = region
        else:
            window = self._mpi.Win.Allocate_shared(max(size, 8) if self.node_rank == 0 else 0, 8, comm=self._local)
            window.Lock_all()
            array = np.frombuffer(window.Shared_query(0)[0], np.uint8, size).view(dtype).reshape(shape)
            self._windows[id(array)] = window
        self._arrays[id(array)] = array
        if zeroed:
            np.array_split(array.reshape(-1).view(np.uint8), self.node_size)[self.node_rank].fill(0)
        self._wait(self._local)
        return array

    def _region(self, size: int) -> huge_pages.Region:
        """For all the ranks of this node, inside `together`."""
        with ExitStack() as names:
            with self.together(node=True):
                paths = [names.enter_context(huge_pages.named(size))] if self.node_rank == 0 else []
            (path,) = self.broadcast(paths, node=True)
            with self.together(node=True):
                region = huge_pages.Region(path, size)
        region.enlarge_pages(self.node_rank, self.node_size)
        return region

    def on_disk(self, shape: tuple[int, ...], dtype: np.dtype, folder: Path) -> np.ndarray:
        """Zeros, like `shared`, but in a nameless file of each node's own. Collective.

        It is in `folder`, or on a node that cannot see that, among the temporary files.
        """
        size = max(math.prod(shape) * dtype.itemsize, 1)
        reserved = spill.reserved(folder if folder.is_dir() else None, size)
        with ExitStack() as names:
            path = self.from_first_of_node(names.enter_context, reserved)
            with self.together():
                array = self._spill.view(path, shape, dtype)
        return array

    def release(self, *arrays: np.ndarray) -> None:
        """Free shared arrays, of which no view may be used again. Collective."""
        for array in arrays:
            if self._arrays.pop(id(array), None) is None:
                continue
            self._wait(self._local)
            if window := self._windows.pop(id(array), None):
                window.Unlock_all()
                window.Free()
            else:
                self._regions.pop(id(array)).free()

    def merge(self, *arrays: np.ndarray) -> None:
        """Give every node what the others wrote into these zeroed arrays, each element on one node. Collective."""
        if not self.spans_nodes:
            return
        for array in arrays if self.node_rank == 0 else ():
            raw = array.ravel("K").view(np.uint8)
            for start in range(0, len(raw), CHUNK):
                self._leaders.Allreduce(self._mpi.IN_PLACE, raw[start : start + CHUNK], self._mpi.BOR)
                self._spill.shed()
        self._wait(self._world)
