"""The states of nested domains, as the tracker takes them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.labelled import LabelledFile, is_labelled
from svdenvar.modelfiles.matching import find_record
from svdenvar.modelfiles.nests import by_domain, placement
from svdenvar.modelfiles.state import State

MOST_DOMAINS = 21  # WRF's own limit
RELAXED = 5  # cells along a nest's edge, which follow its parent
CORE = 100e3  # metres round a storm's centre, which hold its greatest wind


def holds_well(state: State, lat: float, lon: float) -> bool:
    """Whether a storm's core is clear of the state's edges. In a small nest, the middle half will do."""
    if not state.grid:
        return False
    _, ny, nx = state.shape
    margin = max(RELAXED, min(CORE / state.spacing, ny / 4, nx / 4))
    (j,), (i,) = state.grid.locate(np.array([lat]), np.array([lon]))
    return bool(margin <= j <= ny - 1 - margin and margin <= i <= nx - 1 - margin)


def nests_beside(path: Path, time: np.datetime64 | None, files: ExitStack) -> list[State]:
    """The states at `time` of the nests whose files lie beside domain 1's. `files` closes them."""
    states = []
    for domain in range(2, MOST_DOMAINS + 1):
        beside = domain_path(path, domain)
        if beside.is_file() and placement(beside).domain == domain:
            file = files.enter_context(ModelFile(beside))
            if time is None or find_record(file.times, time) is not None:
                states.append(file.state(time))
    return states


def _opened(given: Any) -> ModelFile:
    return ModelFile(LabelledFile(given, "the Dataset") if is_labelled(given) else given)


def _in_their_order(inputs: Sequence[Any]) -> Iterator[list[State]]:
    for given in inputs:
        with _opened(given) as file:
            for time in file.times:
                yield [file.state(time)]


def _by_time(domains: list[list[Any]]) -> Iterator[list[State]]:
    """With an adaptive step, a nest's output may be some seconds from its parent's."""
    times: list[np.datetime64 | None] = []
    groups: list[list[tuple[Any, np.datetime64 | None]]] = []
    for inputs in domains:
        of_outer_domains = list(times)
        for given in inputs:
            with _opened(given) as file:
                for time in file.times:
                    number = find_record(of_outer_domains, time)
                    if number is None:
                        times.append(time)
                        groups.append([(given, time)])
                    else:
                        groups[number].append((given, time))
    for number in np.argsort(np.array(times, "M8[ms]"), kind="stable"):
        with ExitStack() as files:
            yield [files.enter_context(_opened(given)).state(time) for given, time in groups[number]]


def moments(inputs: Sequence[Any]) -> Iterator[list[State]]:
    """The states of each time, the outermost first. One domain's come in the order given, several domains' by date."""
    domains = by_domain(inputs)
    return _by_time(list(domains.values())) if len(domains) > 1 else _in_their_order(inputs)
