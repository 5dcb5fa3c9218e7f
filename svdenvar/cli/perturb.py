"""svdenvar perturb."""

from typing import Annotated, Any

import typer

from svdenvar.cli.common import ConfigOption, LogFormat, LogFormatOption, RanksOption, SetOption, TimeOption, command
from svdenvar.parallel import launch

USUAL_MEMORY = 0.7


def perturb(
    state: Annotated[str, typer.Argument(metavar="STATE", help="The model file to perturb.")],
    members: Annotated[int, typer.Option(metavar="N", help="How many copies.")],
    output: Annotated[
        str, typer.Option(metavar="PATTERN", help="Such as member_{member:03d}.nc; members count from 1.")
    ],
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed and cycle give the same members.")] = 1,
    centre: Annotated[bool, typer.Option("--centre", "--center", help="Make the members' mean the control.")] = False,
    nondivergent: Annotated[bool, typer.Option("--nondivergent", help="Draw winds from a stream function.")] = False,
    storm: Annotated[
        bool, typer.Option("--storm", help="Vary the storm's position (40 km) and strength (15%).")
    ] = False,
    nest: Annotated[list[str] | None, typer.Option(metavar="FILE...", help="The files of WRF's other domains.")] = None,
    boundary: Annotated[str | None, typer.Option(metavar="FILE", help="A boundary file to perturb too.")] = None,
    output_boundary: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="The members' boundary files, with {member:03d}.")
    ] = None,
    forecasts: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE...", help="Forecasts for STATE's time, whose departures the members keep in part."),
    ] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    time: TimeOption = None,
    cycle: Annotated[
        int | None, typer.Option(metavar="N", help="Keys the random numbers.", show_default="the file's time")
    ] = None,
    ranks: RanksOption = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Threads in each rank.")] = 1,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    r"""Write perturbed copies of a model file, ready to run.

    Examples:
        svdenvar perturb wrfinput_d01 --members 30 --storm \
            --output 'members/wrfinput_{member:03d}'
    """
    with command(log_format, ranks):
        from svdenvar.assimilation.job import expand
        from svdenvar.configuration.loading import load, parse_assignments
        from svdenvar.ensemble.members import perturb_members
        from svdenvar.ensemble.recentring import recentre
        from svdenvar.ensemble.settings import PerturbSettings

        settings: dict[str, Any] = {}
        if centre:
            settings["perturbation.centre"] = True
        if nondivergent:
            settings["perturbation.nondivergent"] = True
        if storm:
            settings |= {"storm.position_km": 40.0, "storm.strength": 0.15}
        settings |= parse_assignments(assignments or [])
        options: dict[str, Any] = {"config": config, "settings": settings, "time": time, "cycle": cycle}
        options |= {"nests": nest or [], "boundary": boundary, "output_boundary": output_boundary, "workers": workers}
        if forecasts:
            if "memory" not in load(PerturbSettings, config, settings).perturbation.model_fields_set:
                settings["perturbation.memory"] = USUAL_MEMORY
            paths = recentre(state, dict(enumerate(expand(forecasts), 1)), output, seed, count=members, **options)
        else:
            paths = perturb_members(state, members, output, seed, **options)
        if launch.launched_rank() == 0:
            typer.echo(f"Wrote {len(paths)} member(s), {paths[0]} to {paths[-1]}")
