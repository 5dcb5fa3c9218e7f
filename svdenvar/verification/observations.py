"""`verify`: any states against any observations."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import obs
from obs.errors import InputError
from obs.files import PathLike
from obs.preparing import prepare
from obs.qc import USED, WITHHELD
from obs.table import among, concatenate
from obs.times import parse_time
from obs.variables import VARIABLES
from svdenvar import logs, outputs
from svdenvar.assimilation.job import expand
from svdenvar.assimilation.window import nearest_slot
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import show_time
from svdenvar.modelfiles.nests import by_domain
from svdenvar.modelfiles.state import State
from svdenvar.settings import Settings, load
from svdenvar.verification.comparing import Comparison, compare
from svdenvar.verification.misfits import GROUPINGS, SUFFIXES, misfits, write_scores

NO_ERROR = 1e-30  # a model's own field has no default error, and a score needs none


def _of_feedback(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows that the analysis withheld; or with none, those that it used."""
    verdict = WITHHELD if among(table, "qc", [WITHHELD]).any() else USED
    if verdict == USED:
        logs.logger().warning(f"{source} is feedback with no withheld station, so the rows that were used are scored")
    return table[among(table, "qc", [verdict])].reset_index(drop=True)


def _read(given: Any, settings: Settings) -> pd.DataFrame:
    is_file = isinstance(given, Path)
    source = str(given) if is_file else "the observation table"
    table = obs.read(given) if is_file else obs.make_table(given)
    for doubt in table.attrs.get("doubts", ()):
        logs.logger().warning(f"{source} {doubt}")
    if not among(table, "qc", [""]).all():
        table = _of_feedback(table, source)
    needs_none = table["error"].isna() & ~among(table, "variable", VARIABLES)
    table["error"] = table["error"].mask(needs_none, NO_ERROR)
    try:
        return prepare(table, settings.qc, None)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _open_states(paths: list[Path], time: np.datetime64 | None, files: ExitStack) -> list[State]:
    states = []
    for path in dict.fromkeys(paths):
        file = files.enter_context(ModelFile(path))
        for one in dict.fromkeys(file.times) if time is None else [time]:
            states += file.states(one)
    return states


def _by_time(states: list[State]) -> list[list[State]]:
    """The states of each time, the earliest first. One with no date is compared at every time."""
    undated = [state for state in states if state.time is None]
    times = sorted({state.time for state in states if state.time is not None})
    return [[state for state in states if state.time == one] + undated for one in times] or [undated]


def _nearest_times(table: pd.DataFrame, groups: list[list[State]]) -> np.ndarray:
    """For each row, the number of the group whose time is nearest."""
    if len(groups) == 1:
        return np.zeros(len(table), int)
    if "time" not in table or table["time"].isna().any():
        raise InputError(f"the states hold {len(groups)} times, and some observations have none. Choose with --time.")
    first, *others = (group[0] for group in groups)
    return nearest_slot(table["time"].to_numpy(), first, [(state, []) for state in others])


def _comparisons(
    states: list[State], table: pd.DataFrame, settings: Settings
) -> Iterator[tuple[list[State], Comparison]]:
    """One for each time of one domain."""
    groups = _by_time(states)
    nearest = _nearest_times(table, groups)
    for number, group in enumerate(groups):
        yield group, compare(group, table[nearest == number].reset_index(drop=True), group[0].time, settings)


def _score(every: list[State], table: pd.DataFrame, by: list[str], settings: Settings) -> pd.DataFrame:
    """Each domain is scored on the observations that it holds. Those left out are counted for the outermost."""
    domains = by_domain(every)
    parts = []
    left_out = Counter[str]()
    warnings = []
    for domain, of_domain in domains.items():
        for states, compared in _comparisons(of_domain, table, settings):
            if domain == min(domains):
                left_out.update(compared.left_out)
            warnings += compared.warnings
            if len(compared.table):
                time = states[0].time
                part = misfits(compared.table, compared.equivalents, [state.name for state in states], by)
                part.insert(1, "time", None if time is None else show_time(time))
                parts.append(part)
    for warning in dict.fromkeys(warnings):
        logs.logger().warning(warning)
    if not parts:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        raise InputError(f"no observation can be scored ({counts or 'there are none'})")
    scores = pd.concat(parts, ignore_index=True)
    scores.attrs["left_out"] = dict(left_out)
    return scores


def verify(
    states: PathLike | Iterable[PathLike],
    observations: Any,
    output: PathLike | None = None,
    *,
    by: str | Iterable[str] = (),
    config: PathLike | None = None,
    settings: Settings | Mapping[str, Any] | None = None,
    time: str | datetime | np.datetime64 | None = None,
) -> pd.DataFrame:
    """Score model files against observations, as `svdenvar verify` does.

    Args:
        states: Paths or globs. Each observation meets the states whose time is nearest to its own.
        observations: Paths, globs or tables. Of an analysis's feedback, the withheld rows are scored.
        output: A .csv or .json file for the scores.
        by: "platform", "level" or both, to divide the scores further.
        config: An analysis's TOML file. Its `qc` and `operators` count here.
        settings: These overrule `config`, as for `analyze`.
        time: The one time (UTC) to take from the files. The default is all that they hold.

    Returns:
        A table of `state`, `time`, `variable`, the columns `by`, `count`, `bias` (state less observation) and `rms`, in
            SI units. Its `attrs["left_out"]` counts the other observations by reason.

    Examples:
        >>> import svdenvar
        >>> cycle = "demo/cycles/2024090506"
        >>> scores = svdenvar.verify([f"{cycle}/background.nc", f"{cycle}/analysis.nc"], f"{cycle}/observations.nc")
        >>> before, after = scores.query("variable == 'u10'")["rms"]
        >>> after < before
        True
    """
    chosen = load(Settings, config, settings)
    groupings = [word for text in ([by] if isinstance(by, str) else by) for word in text.lower().split(",")]
    for word in groupings:
        if word not in GROUPINGS:
            raise InputError(f"scores can be divided by {' and '.join(GROUPINGS)}, and not by {word!r}")
    paths = expand(states)
    given = expand(observations)
    if not paths or not all(isinstance(path, Path) for path in paths):
        raise InputError("give the states to verify as paths of model files")
    if output is not None:
        if Path(output).suffix.lower() not in SUFFIXES:
            raise InputError(f"{output}: the name must end in {' or '.join(SUFFIXES)}")
        inputs = [*paths, *given, None if config is None else Path(config)]
        outputs.check_targets([Path(output)], [path for path in inputs if isinstance(path, Path)])

    with ExitStack() as files:
        opened = _open_states(paths, None if time is None else parse_time(time), files)
        table = concatenate([_read(one, chosen) for one in given])
        scores = _score(opened, table, groupings, chosen)
    if output is not None:
        write_scores(scores, Path(output))
    return scores
