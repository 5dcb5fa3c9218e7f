"""svdenvar-perturb."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import track

from perturb import output as files
from perturb.generator import Generator, check_workers
from perturb.recipe import PerturbError, Recipe, in_cells, whole
from perturb.stopping import stoppable

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_PICTURES = (".png", ".pdf", ".svg")

# A paragraph that starts with \b is not wrapped.
_EXAMPLES = """\b
Examples:
  svdenvar-perturb --shape 20 100 150 --members 5 --output fields.nc
  svdenvar-perturb --shape 20 100 150 --length 200km --spacing 20 \\
      --output fields.nc --plot
"""


def _parse_profile(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise PerturbError(f"profile is {text!r}, and must be numbers such as 1,1,0.5") from None


@app.command(no_args_is_help=True, epilog=_EXAMPLES)
def _perturb(
    shape: Annotated[tuple[int, int, int], typer.Option(metavar="NZ NY NX", help="The grid.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The netCDF file to write.")],
    length: Annotated[str, typer.Option(metavar="L", help="In cells; or such as 200km, with --spacing.")] = "10",
    members: Annotated[int, typer.Option(metavar="N", help="How many fields.")] = 1,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same fields.")] = 1,
    method: Annotated[
        str, typer.Option(metavar="spectral|spiral", help="A sum of waves, or the paper's sampler.")
    ] = "spectral",
    workers: Annotated[int, typer.Option(metavar="N", help="Threads. They do not change the result.")] = 1,
    std: Annotated[float, typer.Option(metavar="SIGMA", help="The standard deviation.")] = 1.0,
    spacing: Annotated[float | None, typer.Option(metavar="KM", help="The width of a cell, in km.")] = None,
    vertical_weight: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The share that a level takes of the one before; 0.4 unless set."),
    ] = None,
    vertical_length: Annotated[
        float | None, typer.Option(metavar="LEVELS", help="Or: levels until the correlation is 1/e.")
    ] = None,
    profile: Annotated[str | None, typer.Option(metavar="F,F,...", help="A factor on --std for each level.")] = None,
    taper: Annotated[
        float, typer.Option(metavar="CELLS", help="Cells over which the field rises from zero at the sides.")
    ] = 0,
    variable: Annotated[str, typer.Option(metavar="NAME", help="A name; each has random numbers of its own.")] = "",
    cycle: Annotated[
        int, typer.Option(metavar="N", help="A number such as 2024090518; each has random numbers of its own.")
    ] = 0,
    plot: Annotated[
        str | None,
        typer.Option(metavar="[FILE]", help="Draw a map, a section and the correlation (default OUTPUT.png)."),
    ] = None,
) -> None:
    """Write random fields with correlation exp(-r^2 / L^2), as perturbation(member, z, y, x)."""
    try:
        options = {"std": std, "vertical_weight": vertical_weight, "vertical_length": vertical_length, "taper": taper}
        recipe = Recipe(shape, in_cells(length, spacing), method.lower(), profile=_parse_profile(profile), **options)  # type: ignore[arg-type]
        if max(whole("seed", seed, 0), whole("cycle", cycle, 0)) >= 2**63:
            raise PerturbError("seed and cycle must be below 2^63")
        picture = None if plot is None else Path(plot or f"{output}.png")
        if picture and (picture.suffix.lower() not in _PICTURES or picture.resolve() == output.resolve()):
            raise PerturbError(f"the plot {picture} needs a name of its own that ends in {', '.join(_PICTURES)}")
        files.check_room(output, recipe, whole("members", members, 1), check_workers(workers))
        with stoppable(), ExitStack() as stack:
            drawing = stack.enter_context(files.staged(picture)) if picture else None
            data = stack.enter_context(files.staged(output))
            fields = Generator(**vars(recipe)).members(members, seed, variable=variable, cycle=cycle, workers=workers)
            console = Console(stderr=True)
            shown = track(fields, "drawing", members, console=console, transient=True, disable=not console.is_terminal)
            files.write(data, recipe, members, shown, spacing, {"seed": seed, "cycle": cycle, "variable": variable})
            if picture and drawing:
                from perturb.plot import plot as draw

                draw(data, recipe, spacing, drawing, picture.suffix[1:].lower())
    except (PerturbError, OSError, RuntimeError, MemoryError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, PerturbError) else 1) from None
    typer.echo(
        f"Wrote {members} field(s) of {' x '.join(map(str, shape))} to {output}" + f", and {picture}" * bool(picture)
    )


def with_plot_value(arguments: list[str]) -> list[str]:
    """Give a bare --plot an empty value, since the parser has no option whose value may be left out."""
    bare = [
        a == "--plot" and following.startswith("-")
        for a, following in zip(arguments, [*arguments[1:], "-"], strict=False)
    ]
    return ["--plot=" if alone else a for a, alone in zip(arguments, bare, strict=True)]


def main() -> None:
    app(with_plot_value(sys.argv[1:]), prog_name="svdenvar-perturb")
