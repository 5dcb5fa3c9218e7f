"""Telling apart the observations that passed every check and still could change nothing."""

import numpy as np

from obs.qc import Screening
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.records import Departures

NO_RESPONSE = "no_response"


def flag_unanswered(screening: Screening, departures: Departures, journal: Journal) -> None:
    """Those in which no member differs from the background, and which see no field that has a static error."""
    used = departures.used
    answered = np.zeros(len(used.column), bool)
    for member in used.departures:
        answered |= member[used.column] != 0
        if answered.all():
            return
    for entries in departures.sites.jacobian.values() if departures.sites is not None else ():
        answered[entries.owner] = True
    if departures.moved_by is not None:
        answered |= departures.moved_by != 0
    if answered.all():
        return
    screening.reject(NO_RESPONSE, departures.rows[~answered])
    counts = np.bincount(departures.kinds[~answered])
    listed = ", ".join(f"{counts[code]:,} of {departures.located.names[code]}" for code in np.flatnonzero(counts))
    if departures.sites is not None:
        cause = "they depend on none of analysis.variables"
    else:
        cause = "the members do not differ in what they observe"
    result = "" if answered.any() else f", so {journal.if_unobserved}"
    journal.warn(f"no analysed field can respond to some observations ({listed}): {cause}{result}")
