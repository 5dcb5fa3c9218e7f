"""WMO BUFR messages to flat records, by ecCodes. A script: see this package's description.

A record maps ecCodes' element names to values: single ones, or for a compressed message an array with one for each
report. A name's second occurrence is `name#2`. Each level of a profile is a record, which repeats the header.
"""

import os
import pickle
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import eccodes
import numpy as np

PROFILES, SATELLITE_WINDS = 2, 5
CATEGORIES = (0, 1, PROFILES, 4, SATELLITE_WINDS, 12)

TEXT = {
    "shipOrMobileLandStationIdentifier",
    "stationOrSiteName",
    "aircraftRegistrationNumberOrOtherIdentification",
    "aircraftFlightNumber",
    "wigosLocalIdentifierCharacter",
}
MEASURED = set(
    """windDirection windSpeed u v airTemperature dewpointTemperature relativeHumidity mixingRatio specificHumidity
    windDirectionAt10M windSpeedAt10M airTemperatureAt2M dewpointTemperatureAt2M nonCoordinatePressure
    pressureReducedToMeanSeaLevel""".split()  # noqa: SIM905
)
LEVEL = MEASURED | set(
    """timePeriod verticalSoundingSignificance extendedVerticalSoundingSignificance pressure height geopotential
    geopotentialHeight nonCoordinateGeopotential nonCoordinateGeopotentialHeight latitudeDisplacement
    longitudeDisplacement""".split()  # noqa: SIM905
)
RAIN = {f"totalPrecipitationPast{n}Hour{'s' * (n > 1)}": n for n in (1, 3, 6, 12, 24)}
ANY_RAIN = "totalPrecipitationOrTotalWaterEquivalent"
WANTED = {*TEXT, *LEVEL, *RAIN, ANY_RAIN} | set(
    """year month day hour minute second latitude longitude blockNumber stationNumber buoyOrPlatformIdentifier
    marineObservingPlatformIdentifier satelliteIdentifier heightOfStation heightOfStationGroundAboveMeanSeaLevel
    heightOfBarometerAboveMeanSeaLevel flightLevel heightOrAltitude aircraftRollAngleQuality percentConfidence
    windVectorCellQuality indexOfSelectedWindVector elevation atmosphericPathDelayInSatelliteSignal
    estimatedErrorInAtmosphericPathDelay precipitableWater""".split()  # noqa: SIM905
)
REPEATED = {"windSpeedAt10M", "windDirectionAt10M", "timePeriod", ANY_RAIN}


def _get(handle: int, key: str) -> Any:
    if key.rpartition("#")[2] in TEXT:
        return np.array([text.strip(" \0\xff\ufffd") for text in eccodes.codes_get_string_array(handle, key)], object)
    found = eccodes.codes_get_double_array(handle, key)
    return np.where((found == eccodes.CODES_MISSING_DOUBLE) | (found == eccodes.CODES_MISSING_LONG), np.nan, found)


def _subsets(handle: int) -> Iterator[list[tuple[str, str]]]:
    """Each subset's wanted elements in order, as keys and names. A compressed message is one subset of arrays."""
    keys = eccodes.codes_bufr_keys_iterator_new(handle)
    subset: list[tuple[str, str]] = []
    while eccodes.codes_bufr_keys_iterator_next(keys):
        key = eccodes.codes_bufr_keys_iterator_get_name(keys)
        if key == "subsetNumber" and subset:
            yield subset
            subset = []
        elif key[0] == "#" and (name := key.rpartition("#")[2]) in WANTED:
            subset.append((key, name))
    eccodes.codes_bufr_keys_iterator_delete(keys)
    yield subset


def _qualities(handle: int, key: str, name: str, category: int) -> dict[str, Any]:
    """What the provider attached to a value: a satellite wind's confidence, or a two-bit mark of suspicion."""
    found = {}
    if (
        category == SATELLITE_WINDS
        and name == "windSpeed"
        and eccodes.codes_is_defined(handle, f"{key}->percentConfidence")
    ):
        found["percentConfidence"] = _get(handle, f"{key}->percentConfidence")
    if eccodes.codes_is_defined(handle, f"{key}->associatedField"):
        mark = _get(handle, f"{key}->associatedField")
        table = _get(handle, f"{key}->associatedField->associatedFieldSignificance")[0]
        found[f"{name}:suspect"] = np.isin(mark, {1: (1,), 2: (2, 3), 8: (1,), 21: ()}.get(table, ())).astype(float)
    return found


def records(message: bytes) -> list[dict[str, Any]]:
    handle = eccodes.codes_new_from_message(message)
    try:
        category, count = (eccodes.codes_get(handle, key) for key in ("dataCategory", "numberOfSubsets"))
        if category not in CATEGORIES or not count:
            return [{"category": category, "unread": count}]
        eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
        eccodes.codes_set(handle, "unpack", 1)
        compressed = eccodes.codes_get(handle, "compressedData")
        every: dict[str, np.ndarray] = {}

        def value(key: str, name: str) -> Any:
            if compressed or name in TEXT:
                return _get(handle, key)
            if name not in every:  # all of a name's occurrences at once, which is far quicker than one by one
                every[name] = _get(handle, name)
            return every[name][int(key[1 : key.index("#", 1)]) - 1]

        found = []
        for subset in _subsets(handle):
            header: dict[str, Any] = {"category": category}
            levels: list[dict[str, Any]] = [{}]
            seen, repeats = Counter[str](), defaultdict(list)
            for key, name in subset:
                seen[name] += 1
                if category == PROFILES and name in LEVEL:
                    levels += [{}] * (name in levels[-1])
                    levels[-1][name] = value(key, name)
                elif seen[name] == 1 or name in REPEATED:
                    repeats[name].append(value(key, name))
                    header.setdefault(name + f"#{seen[name]}" * (seen[name] > 1), repeats[name][-1])
                    if name == ANY_RAIN and repeats["timePeriod"]:  # hours, counted back from the report
                        header[f"rainHours#{seen[name]}"] = -repeats["timePeriod"][-1]
                    if name in MEASURED and seen[name] == 1:
                        header |= _qualities(handle, key, name, category)
            found += [header | level for level in levels]
        if not compressed:
            return [{name: x[0] if isinstance(x, np.ndarray) else x for name, x in one.items()} for one in found]
        return [{name: np.broadcast_to(x, count) for name, x in one.items()} for one in found]
    finally:
        eccodes.codes_release(handle)


def main() -> None:
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # so that nothing which the library prints is taken for an answer
        for message in pickle.load(sys.stdin.buffer):
            try:
                pickle.dump(records(message), answers)
            except Exception as error:
                return pickle.dump(str(error) or type(error).__name__, answers)
            answers.flush()


if __name__ == "__main__":
    main()
