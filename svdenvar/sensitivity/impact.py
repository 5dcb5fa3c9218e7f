"""Each observation's share of the change that an analysis makes to a forecast's error."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from obs.errors import InputError
from obs.files import PathLike
from obs.times import parse_time
from obs.writers import write as write_table
from svdenvar import outputs
from svdenvar.assimilation.job import Job, Journal, expand, expand_backgrounds
from svdenvar.assimilation.nest_jobs import divide
from svdenvar.assimilation.reading import read
from svdenvar.assimilation.records import Analysed, Departures, Inputs
from svdenvar.assimilation.run import analyse
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.assimilation.writing import write
from svdenvar.configuration.loading import load
from svdenvar.modelfiles.matching import SAME_TIME, check_grid, find_record, show_time
from svdenvar.modelfiles.state import State
from svdenvar.parallel.memory import parse_size
from svdenvar.parallel.team import Team
from svdenvar.reporting import impact as reporting
from svdenvar.sensitivity import by_adjoint, by_ensemble, runs
from svdenvar.sensitivity.gain import gain_of
from svdenvar.sensitivity.norm import Norm, difference, size
from svdenvar.settings import Settings

TRAJECTORY_SHARE = 0.25  # of the memory, for 4D-Var's window: the analysis is held beside it


@dataclass(frozen=True)
class Impact:
    """What `forecast_impact` finds. The errors are those of the two forecasts, in J/kg."""

    feedback: pd.DataFrame  # the analysis's, with a column `forecast_impact`: negative where a used row helped
    method: str  # "adjoint" or "ensemble"
    background_error: float
    analysis_error: float

    @property
    def change(self) -> float:
        """The true change in the error."""
        return self.analysis_error - self.background_error

    @property
    def total(self) -> float:
        """The sum of the impacts, which estimates it."""
        return float(self.feedback[reporting.COLUMN].sum())

    def by(self, *columns: str) -> pd.DataFrame:
        """The impact, the count and the share that helped, for each value of the columns. The most helpful is first."""
        return reporting.totals(self.feedback, columns)


class Forecasts(NamedTuple):
    """Files, or xarray's objects."""

    truth: Any
    from_analysis: Any
    from_background: Any
    from_members: Any = None

    @property
    def paths(self) -> list[Path]:
        return [path for given in self if given is not None for path in expand(given) if isinstance(path, Path)]


def _truth(given: Any, background: State, files: ExitStack) -> State:
    truth, *more = runs.every_state(runs.open_files(given, "the truth", files), background)
    if more:
        raise InputError(f"the truth should be one state, and there are {1 + len(more)}, {truth.name} among them")
    if truth.time is not None and background.time is not None and truth.time <= background.time + SAME_TIME:
        raise InputError(
            f"the truth {truth.name} is valid at {show_time(truth.time)}, "
            f"and must be later than the analysis, at {show_time(background.time)}"
        )
    return truth


def _forecast(given: Any, name: str, background: State, truth: State, files: ExitStack) -> list[State]:
    """Its states after the analysis, up to the time of the truth."""
    states = runs.every_state(runs.open_files(given, name, files), background)
    if len(states) == 1 and None in (states[0].time, truth.time):
        return states
    last = find_record([state.time for state in states], truth.time)
    if last is None:
        wanted = "one state, as there are no dates" if truth.time is None else f"a state for {show_time(truth.time)}"
        raise InputError(f"{name} needs {wanted}, to compare with the truth {truth.name}")
    start = background.time
    return [
        state for state in states[: last + 1] if start is None or state.time is None or state.time > start + SAME_TIME
    ]


def _member_forecasts(given: Any, inputs: Inputs, truth: State, files: ExitStack) -> list[State]:
    method = inputs.job.settings.analysis.method
    if not SCHEMES[method].updates_members:
        raise InputError(
            f'the ensemble\'s estimate needs forecasts from analysed members, and analysis.method = "{method}" '
            "makes none. Use \"lestkf\", or leave out the members' forecasts to have the adjoint's estimate."
        )
    background = inputs.ensemble.background
    opened = runs.open_files(given, "the members' forecasts", files)
    states = [state for file in opened for state in file.states(truth.time, background)]
    if len(states) != len(inputs.ensemble.members):
        raise InputError(f"there are {len(inputs.ensemble.members)} members, and forecasts from {len(states)}")
    for state in states:
        check_grid(state, background)
    return states


def _by_adjoint(
    later: Sequence[list[State]],
    truth: State,
    norm: Norm,
    analysed: Analysed,
    departures: Departures,
    inputs: Inputs,
    team: Team,
    journal: Journal,
) -> np.ndarray:
    background = inputs.ensemble.background
    memory = int(TRAJECTORY_SHARE * inputs.memory.limit)
    forecasts = [background.changed(analysed.fields), *later[0]], [background, *later[1]]
    with runs.refusing_blow_ups(background):
        gain = gain_of(analysed, departures, inputs, memory, team, journal)
        gradient = by_adjoint.error_gradient(gain.points.grid, forecasts, truth, norm)
        return by_adjoint.impacts(gradient, gain, departures, background)


def estimate(job: Job, given: Forecasts, norm: Norm) -> Impact:
    """Make the job's analysis again, in memory, and follow the forecast's error back through it."""
    if divide(job):
        raise InputError("forecast impact is for one domain, and the backgrounds are of several. Give the outermost's.")
    journal = Journal(speaks=True, quiet=True)
    with Team() as team, ExitStack() as files, threadpool_limits(1):
        inputs = read(job, files, team, journal)
        background = inputs.ensemble.background
        truth = _truth(given.truth, background, files)
        later = [
            _forecast(given.from_analysis, "the forecast from the analysis", background, truth, files),
            _forecast(given.from_background, "the forecast from the background", background, truth, files),
        ]
        members = [] if given.from_members is None else _member_forecasts(given.from_members, inputs, truth, files)
        if not members and not (runs.has_adjoint(background) and runs.has_adjoint(truth)):
            raise InputError(
                f"the adjoint serves dated files of WRF and of the built-in model, and {background.name} is neither. "
                'For any other model, analyse with "lestkf", and give the forecasts from its members.'
            )
        ends = [states[-1] for states in later]
        weights = norm.weights([truth, *ends, *members])
        errors = [difference(state, truth, weights) for state in ends]

        analysed, departures = analyse(inputs, team, journal)
        rows = departures.rows
        if not len(rows):
            impacts = np.zeros(0)
        elif members:
            summed = {name: errors[0][name] + errors[1][name] for name in weights}
            impacts = by_ensemble.impacts(summed, weights, members, analysed, departures, inputs)
        else:
            impacts = _by_adjoint(later, truth, norm, analysed, departures, inputs, team, journal)
        feedback = write(analysed, departures, inputs, team, journal).feedback
    column = np.full(len(feedback), np.nan)
    column[rows] = impacts
    return Impact(
        feedback.assign(**{reporting.COLUMN: column}),
        method="ensemble" if members else "adjoint",
        background_error=size(errors[1], weights),
        analysis_error=size(errors[0], weights),
    )


def forecast_impact(
    background: Any,
    members: Any = None,
    obs: Any = None,
    output: PathLike | None = None,
    *,
    truth: Any,
    from_analysis: Any,
    from_background: Any,
    from_members: Any = None,
    region: tuple[float, float, float] | None = None,
    moisture: float = 0.0,
    chart: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | Settings | None = None,
    time: str | datetime | np.datetime64 | None = None,
    memory: str | int | None = None,
) -> Impact:
    """How much each observation changed a forecast's error, in J/kg of total energy, as `svdenvar impact` gives it.

    Give it what `analyze` was given: it makes that analysis again, in memory and in one process.

    Args:
        background: As for `analyze`.
        members: As for `analyze`.
        obs: As for `analyze`.
        output: Where to write the feedback with its column `forecast_impact`, as .nc or .csv.
        truth: The state that judges the forecasts, such as a later analysis: a file, or an xarray object.
        from_analysis: The forecast from the analysis. It needs the truth's time, and hourly states are best.
        from_background: The same, from the background.
        from_members: The forecasts from the LESTKF's analysed members, in the members' order. With them the ensemble
            gives the estimate, for any model. Without them the adjoint does, for WRF and the built-in model.
        region: Where the error counts: (lat, lon, radius), in degrees and km. The default is the whole domain.
        moisture: The weight of the latent energy in the error; 1 is the physical one.
        chart: Where to write a picture of the impacts, as .png, .pdf or .svg.
        config: As for `analyze`.
        settings: As for `analyze`.
        time: The analysis time (UTC), for files that hold several or none.
        memory: The limit, in bytes or such as "8GB".

    Returns:
        The `feedback`, whose `forecast_impact` is negative where a row helped; the true `change` in the error; the
        impacts' `total`, which estimates it; and `by("platform")`, their totals by any columns.

    Raises:
        InputError: For bad input or settings.

    Examples:
        A model that keeps its state, and two stations, of which the second is wrong:

        >>> import numpy as np
        >>> import xarray as xr
        >>> from svdenvar import analyze, forecast_impact
        >>> def state(value):
        ...     return xr.Dataset({"heat": (("y", "x"), np.full((2, 2), value))})
        >>> table = {"station": ["A", "B"], "i": [0, 1], "j": 0, "variable": "heat", "value": [1, -0.5], "error": 1}
        >>> inputs = state(0.0), [state(-1.0), state(1.0)], table
        >>> settings = {"analysis.method": "lestkf", "localization.horizontal_scale": 1000}
        >>> analysis = analyze(*inputs, settings=settings)
        >>> found = forecast_impact(
        ...     *inputs,
        ...     settings=settings,
        ...     truth=state(1.0),
        ...     from_background=state(0.0),
        ...     from_analysis=state(analysis.fields["heat"]),
        ...     from_members=[state(member["heat"]) for member in analysis.members],
        ... )
        >>> found.by("station")["impact"].round(2).to_dict()
        {'A': -0.72, 'B': 0.36}
        >>> round(found.change, 2)
        -0.36
    """
    if obs is None:
        raise InputError("forecast_impact needs the analysis's observations: obs=...")
    job = Job(
        backgrounds=expand_backgrounds(background),
        members=[] if members is None else expand(members),
        observations=expand(obs),
        settings=load(Settings, config, settings),
        time=None if time is None else parse_time(time),
        memory=None if memory is None else parse_size(memory),
        config=None if config is None else Path(config),
    )
    given = Forecasts(truth, from_analysis, from_background, from_members)
    if output is not None and Path(output).suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"{output}: a table's name must end in .csv or .nc")
    if chart is not None:
        reporting.check_picture(Path(chart))
    outputs.check_targets([Path(path) for path in (output, chart) if path is not None], job.input_files + given.paths)
    found = estimate(job, given, Norm(region, moisture))
    if output is not None:
        write_table(found.feedback, output)
    if chart is not None:
        reporting.save(reporting.chart(found.feedback, found.change), Path(chart))
    return found
