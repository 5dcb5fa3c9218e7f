"""What each colour means, and the blank panel that every chart starts from.

Lines that share a chart differ in their dashes or markers too, so nothing rests on colour alone.
"""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

INK = "#1c2430"
RC_PARAMS: Any = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "svdenvar",
    "text.parse_math": False,
    "text.usetex": False,
    "axes.edgecolor": "#8b94a0",
    "axes.formatter.useoffset": False,
    "grid.color": "#dde1e7",
    "grid.linewidth": 0.6,
}


class Look(NamedTuple):
    """How one thing is drawn, in every chart and in its key. A width of 0 leaves the markers alone."""

    colour: str
    width: float = 1.6
    dashes: tuple[float, ...] = ()
    marker: str = ""

    @property
    def line(self) -> dict[str, Any]:
        """As the arguments of matplotlib's `plot`."""
        return {
            "color": self.colour,
            "linewidth": self.width,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "marker": self.marker,
            "markersize": 2.5 + self.width,
        }


OURS = Look("#0b57c2", 2.4, marker="o")  # the analysis, what it used, and the forecast from it
OLDER = Look("#98a0aa", 1.2)
TRUTH = Look("#000000", 1.1, (3, 2), "D")
CONTROL = Look("#e08a00", 1.4, (1, 1.2), "s")
BACKGROUND = Look("#c2739f", 1.8)
SPREAD = BACKGROUND._replace(dashes=(3, 2))  # the ensemble's estimate of the background's error
BIAS = OURS._replace(width=1.4, dashes=(1, 1.5), marker="")
REJECTED = Look("#b3230f", 0, marker="x")
NEST = Look("#3d4652", 1.0, (7, 2, 1, 2))

SEA = "#ffffff"
OUTSIDE = "#eceef1"  # of the domain
LAND = "#c2a87c85"  # half clear, so that the wind shows through
COAST = "#6f6046"
ISOBAR = "#66707d"
WIND_STEPS = (10.8, 17.2, 24.5, 32.7, 41.5, 51.0)  # m/s: Beaufort forces 6, 8, 10, 12, 14 and 16
WIND_COLOURS = ("#f0f8d8", "#d3edb4", "#a8dba4", "#74c49a", "#43a687", "#1f8270")
SIGNED_COLOURS = ("#542788", "#8073ac", "#c3bfde", "#f7f7f7", "#d8bfae", "#a3735a", "#5e3423")
_CHANNEL_COLOURS = ("#16324f", "#00838f", "#8a8a1e", "#7d5ba6", "#6bb7e0")


def of_channel(channel: float) -> Look:
    """Of a radiance. No two of a sensor's channels have the same marker and dashes."""
    turn, place = divmod(int(channel) - 1, 4)
    dashes = ((), (4, 1.5), (1, 1.2), (5, 1.5, 1, 1.5), (2, 3), (8, 1.5))[turn % 6]
    return Look(_CHANNEL_COLOURS[int(channel) % len(_CHANNEL_COLOURS)], 1.1, dashes, "osDx"[place])


def panel(width: float = 3.3, height: float = 2.6, left: float = 0.62, bottom: float = 0.45) -> tuple[Figure, Any]:
    """A figure with one pair of axes. Sizes are in inches; fixed margins draw in half the time of fitted ones."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((left / width, bottom / height, 1 - (left + 0.1) / width, 1 - (bottom + 0.08) / height))
    axes.locator_params(nbins=4)
    axes.tick_params(length=2)
    return figure, axes
