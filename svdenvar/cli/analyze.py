"""svdenvar analyze."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from svdenvar.cli.common import ConfigOption, LogFormat, LogFormatOption, RanksOption, SetOption, TimeOption, command
from svdenvar.parallel import launch

WARNINGS_SHOWN = 5


def _work(summary: dict[str, Any]) -> Iterator[str]:
    if "alignment" in summary:
        yield f"Aligned       by up to {summary['alignment']['largest_km']:g} km"
    if summary["patches"] or "minimisation" not in summary:
        yield f"Patches       {summary['patches']:,}"
    for loop in summary.get("minimisation", ()):
        cost = loop["cost"]
        yield f"Cost          {cost[0]:,.1f} to {cost[-1]:,.1f} in {len(cost) - 1} iterations"


def _warnings(warnings: list[str]) -> Iterator[str]:
    """They come last, where the eye falls: in the log they have scrolled away."""
    for warning in warnings[:WARNINGS_SHOWN]:
        yield f"Warning       {warning}"
    if len(warnings) > WARNINGS_SHOWN:
        yield f"Warning       and {len(warnings) - WARNINGS_SHOWN} more, which are in the log"


def show_summary(summary: dict[str, Any], output: object) -> None:
    """The closing summary, on standard output."""
    counts, seconds = summary["observations"], dict(summary["seconds"])
    lines = [
        f"Analysis      {output}",
        f"Scheme        {summary['scheme']} with {summary['members']} members, on {len(summary['ranks'])} rank(s)",
        *_work(summary),
        f"Observations  {counts['read']:,} read, {counts['used']:,} used, {counts['read'] - counts['used']:,} rejected",
        *(f"{count:>21,} {reason}" for reason, count in counts["rejected"].items()),
    ]
    for heading, fits in (("used", summary["fit"]), ("withheld", summary["withheld"])):
        if fits:
            lines.append(f"{'RMS misfit':<24}{heading:>12}{'background':>12}{'analysis':>12}")
        for name, fit in fits.items():
            lines.append(f"  {name:<22}{fit['count']:>12,}{fit['background_rms']:>12.4g}{fit['analysis_rms']:>12.4g}")
    if impact := summary["impact"]:
        lines.append("Signal (DFS)  " + ", ".join(f"{one['dfs']:,.1f} from {name}" for name, one in impact.items()))
    if summary["clipped"]:
        lines.append("Clipped       " + ", ".join(f"{count:,} of {name}" for name, count in summary["clipped"].items()))
    total = seconds.pop("total")
    lines.append(f"Seconds       {total:.1f}: " + ", ".join(f"{phase} {time:.1f}" for phase, time in seconds.items()))
    typer.echo("\n".join([*lines, *_warnings(summary["warnings"])]))


def _refuse_missing(patterns: list[str]) -> None:
    from obs.errors import InputError
    from obs.files import absence
    from svdenvar.assimilation.job import expand

    for path in expand(patterns):
        if not path.exists():
            raise InputError(f"the observation file {path} {absence(path)}")


def analyze(
    background: Annotated[
        list[str], typer.Option(metavar="FILE...", help="The forecast to correct; several for nests, FGAT and 4D.")
    ],
    obs: Annotated[list[str], typer.Option(metavar="FILE...", help="Observations: paths, or a quoted glob.")],
    output: Annotated[str, typer.Option(metavar="FILE", help="The analysis. Feedback and summary go beside it.")],
    members: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE...", help="The ensemble: paths, or a quoted glob. None for 3dvar."),
    ] = None,
    require_obs: Annotated[
        bool, typer.Option("--require-obs", help="Stop with status 2 if an observation file is missing.")
    ] = False,
    config: ConfigOption = None,
    assignments: SetOption = None,
    ranks: RanksOption = None,
    memory: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="A node's limit, such as 8GB.", show_default="70% of what is free"),
    ] = None,
    time: TimeOption = None,
    template: Annotated[str | None, typer.Option(metavar="WRFINPUT", help="Write into a copy of this file.")] = None,
    output_members: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="The LESTKF's members, with {member:03d}.")
    ] = None,
    increment: Annotated[str | None, typer.Option(metavar="FILE", help="Also write the increment, for IAU.")] = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    r"""Merge a forecast, an ensemble and observations into an analysis.

    An observation file that is missing costs only a warning, so that late data cannot stop a night's forecast.

    Examples:
        svdenvar analyze --background wrfinput_d01 --members members/*.nc \
            --obs sondes.csv winds.nc --require-obs --output analysis.nc
        svdenvar analyze --background wrfinput_d01 --obs sondes.csv \
            --output analysis.nc --set analysis.method=3dvar
    """
    with command(log_format, ranks):
        from svdenvar import api
        from svdenvar.configuration.loading import parse_assignments

        if require_obs:
            _refuse_missing(obs)
        result = api.analyze(
            background,
            members,
            obs,
            output,
            config=config,
            settings=parse_assignments(assignments or []),
            time=time,
            template=template,
            memory=memory,
            output_members=output_members,
            increment=increment,
        )
        if launch.launched_rank() == 0:
            show_summary(result.summary, output)
            for nest in result.nests.values():
                typer.echo()
                show_summary(nest.summary, nest.path)
