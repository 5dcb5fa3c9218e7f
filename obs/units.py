"""Units as files spell them, and their SI values."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A value x in this unit is x * factor + offset in `si`."""

    si: str
    factor: float = 1.0
    offset: float = 0.0


NAUTICAL_MILE = 1852.0
KNOT = NAUTICAL_MILE / 3600

_SPELLINGS = {
    Unit("Pa"): "pa pascal pascals",
    Unit("Pa", 100): "hpa mb mbar millibar millibars hectopascal hectopascals 百帕 毫巴",
    Unit("Pa", 1000): "kpa",
    Unit("Pa", 3386.389): "inhg",
    Unit("m"): "m meter meters metre metres gpm masl 米 位势米",
    Unit("m", 1000): "km kilometer kilometers kilometre kilometres",
    Unit("m", 0.01): "cm",
    Unit("m", 0.001): "mm millimeters millimetres 毫米",
    Unit("m", 0.3048): "ft feet",
    Unit("K"): "k kelvin degk degreek degreesk degreeskelvin",
    Unit("K", 1, 273.15): "c °c degc degreec degreesc celsius degreecelsius degreescelsius 摄氏度 攝氏度",
    Unit("K", 5 / 9, 459.67 * 5 / 9): "f °f degf fahrenheit",
    Unit("m s-1"): "m/s ms-1 ms m/sec mps meterspersecond metrespersecond meter/sec meter/second meters/second "
    "米/秒 米每秒",
    Unit("m s-1", KNOT): "kt kts kn knot knots 节 節 ノット",
    Unit("m s-1", 1 / 3.6): "km/h kmh-1 kmh kph",
    Unit("m s-1", 0.44704): "mph",
    Unit("1"): "1 - kg/kg kgkg-1 g/g fraction",
    Unit("1", 0.001): "g/kg gkg-1 gram/kg gkg 克/千克",
    Unit("1", 0.01): "% percent pct",
    Unit("m2 s-2"): "m2s-2 m2/s2",
    Unit("J kg-1"): "jkg-1 j/kg",
    Unit("kg m-2"): "kgm-2 kg/m2",
    Unit("mm h-1"): "mm/h mm/hr mmh-1",
    Unit("dBZ"): "dbz",
    Unit("N-units"): "n-units nunits",
    Unit("s"): "s sec second seconds",
    Unit("s", 60): "min minute minutes",
    Unit("s", 3600): "h hr hour hours",
    Unit("degrees"): "度 ° deg degree degrees °n °e degn dege degreen degreee degreesn degreese n e "
    "degreenorth degreeeast degreesnorth degreeseast",
    Unit("degrees", -1): "°s °w degs degw degreessouth degreeswest",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def parse(text: str) -> Unit | None:
    """The unit that `text` spells, or None.

    >>> parse("m s**-1"), parse("hPa").factor
    (Unit(si='m s-1', factor=1.0, offset=0.0), 100)
    """
    plain = unicodedata.normalize("NFKC", text.replace("\u00ba", "°")).replace("\u2212", "-").lower()
    return _UNITS.get(re.sub(r"[\s*^_.·]", "", plain))


def convertible(text: str, si: str) -> Unit | None:
    """The unit that `text` spells, if it measures what `si` does. Water may be given as a depth."""
    unit = parse(text)
    if unit and (unit.si, si) == ("m", "kg m-2"):
        return Unit(si, unit.factor * 1000)
    return unit if unit and unit.si == si else None
