"""PREPBUFR messages to flat records, one a level, by pybufrkit. A script: see this package's description.

Records are keyed by NCEP's mnemonics. Each value is the top of its stack of events, which is the current one.
"""

import logging
import pickle
import sys
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pybufrkit.decoder import Decoder, generate_bufr_message

TABLES = 11
VIRTUAL = 8  # the program code of the event that makes a temperature virtual
HEADER = {"SID", "XOB", "YOB", "DHR", "ELV", "TYP", "PMO", "PMQ", "PWO", "PWQ", "PWE"}
LEVEL = {"CAT", "POB", "PQM", "POE", "ZOB", "TOB", "TQM", "TOE", "TDO", "QOB", "QQM", "XDR", "YDR", "HRDR"}
LEVEL |= {"UOB", "VOB", "WQM", "WOE", "SOB"}


def _levels(descriptors: list[Any], values: list[Any], names: dict[int, str]) -> list[dict[str, Any]]:
    header: dict[str, Any] = {}
    levels: list[dict[str, Any]] = [{}]
    for descriptor, value in zip(descriptors, values, strict=True):
        if value is None:
            continue
        if (name := names.get(descriptor.id)) is None:
            name = names[descriptor.id] = (getattr(descriptor, "name", "").split() or [""])[0]
        if name == "CAT" and "CAT" in levels[-1]:
            levels.append({})
        level = levels[-1]
        if name in HEADER:
            header.setdefault(name, value.decode(errors="replace").strip() if isinstance(value, bytes) else value)
        elif name == "TPC" and value == VIRTUAL and "TOB" in level and "virtual" not in level:
            level["virtual"] = level.pop("TOB")  # the sensible temperature is the event below
        elif name in LEVEL:
            level.setdefault(name, value)
    return [header | level for level in levels]


def records(messages: list[bytes]) -> Iterator[list[dict[str, Any]]]:
    names: dict[int, str] = {}
    for message in generate_bufr_message(Decoder(), b"".join(messages), wire_template_data=False):
        if message.data_category.value == TABLES or not message.n_subsets.value:
            names.clear()
            yield []
            continue
        year = message.year.value
        year += 0 if year > 1000 else 1900 if 70 <= year < 100 else 2000 - 100 * (year >= 100)
        cycle = datetime(year, *(getattr(message, part).value for part in ("month", "day", "hour", "minute")))
        data = message.template_data.value
        subsets = zip(data.decoded_descriptors_all_subsets, data.decoded_values_all_subsets, strict=True)
        yield [level | {"cycle": cycle} for subset in subsets for level in _levels(*subset, names)]


def main() -> None:
    logging.disable()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        for found in records(pickle.load(sys.stdin.buffer)):
            pickle.dump(found, answers)
            answers.flush()
    except Exception as error:
        pickle.dump(str(error) or type(error).__name__, answers)


if __name__ == "__main__":
    main()
