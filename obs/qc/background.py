"""The background check, and the buddy check that can overrule it either way.

A displaced storm gives large innovations that are true. The ensemble's spread allows for some of that, and neighbours
who agree with each other for the rest.

Hearing the neighbours is the costly part. It needs only plain arrays, so that other processes can share it.
"""

from typing import NamedTuple

import numpy as np

from obs.qc.neighbours import nearest, run_starts
from obs.qc.screening import NONE, Screening
from obs.qc.settings import QCSettings
from obs.radiance.rows import stream_numbers
from obs.table import among
from obs.variables import STORM, WIND10

FEWEST = 2  # buddies, for a verdict
BATCH = 1 << 14  # suspects whose buddies are heard at once
_ON_LAND = ("synop", "metar")


class Inquiry(NamedTuple):
    """What it takes to hear the suspects' buddies. Observations are in the order of `Surroundings.cells`."""

    suspects: np.ndarray
    starts: np.ndarray  # see `run_starts`
    kind: np.ndarray  # of which a buddy must be the same
    heard: np.ndarray
    j: np.ndarray
    i: np.ndarray
    innovation: np.ndarray


NO_INQUIRY = Inquiry(*[NONE] * len(Inquiry._fields))


def _kinds(screening: Screening) -> np.ndarray:
    variable = screening.table["variable"].cat
    kind = variable.codes.to_numpy()
    if "channel" in screening.table:  # a radiance's buddies are of its own channel
        stream = stream_numbers(screening.table)
        kind = np.where(stream > 0, len(variable.categories) + stream, kind)
    return kind


def open_inquiry(screening: Screening) -> Inquiry:
    """Make the background check, whose failures wait in the notes for what their buddies say."""
    settings, table, error = screening.settings, screening.table, screening["error"]
    innovation = screening["value"] - screening["background"]
    size = np.abs(innovation) / np.sqrt(error**2 + screening["spread"] ** 2)
    # A fix is the storm's own word: how far the model is from it is what it is there to say. So is a bogus.
    judged = screening.alive & ~among(table, "variable", STORM) & ~among(table, "platform", settings.trusted)
    fails = judged & (size > settings.background_limit)
    winds = screening.rows(variable=WIND10)
    winds = winds[judged[winds]]
    fails[winds] |= (np.abs(innovation[winds]) > settings.sea_wind_limit) & ~among(table, "platform", _ON_LAND)[winds]
    screening.notes["fails"] = fails
    suspect = fails | (judged & (size > 1.5) & (np.abs(innovation) > settings.buddy_limit * error))
    if not settings.buddy_radius_km or not suspect.any():
        return NO_INQUIRY
    model = screening.model
    order = model.order
    return Inquiry(
        suspects=np.flatnonzero(suspect[order]),
        starts=run_starts(model.cells, model.shape),
        kind=np.where(judged, _kinds(screening), -1)[order].astype(np.int16),
        heard=~screening.withheld[order],
        j=model.j.astype(np.float32)[order],
        i=model.i.astype(np.float32)[order],
        innovation=innovation[order],
    )


def batches(inquiry: Inquiry) -> list[slice]:
    return [slice(first, first + BATCH) for first in range(0, len(inquiry.suspects), BATCH)]


def _median(rising: np.ndarray, count: np.ndarray) -> np.ndarray:
    rows = np.arange(len(rising))
    return (rising[rows, (count - 1) // 2] + rising[rows, count // 2]) / 2


def hear(
    inquiry: Inquiry, batch: slice, cells: np.ndarray, shape: tuple[int, int, int], spacing: float, settings: QCSettings
) -> np.ndarray:
    """For each suspect of a batch: the number of its buddies, their median innovation, and their scatter about it."""
    suspects, starts, kind, heard, j, i, innovation = inquiry
    radius = max(np.nan_to_num(1e3 * settings.buddy_radius_km / spacing, nan=7.5), 1.0)
    buddies = nearest(suspects[batch], cells, starts, kind, heard, j, i, shape, radius)
    rising = np.sort(np.where(buddies < 0, np.nan, innovation[buddies]), axis=1)
    count = np.count_nonzero(~np.isnan(rising), axis=1)
    expected = _median(rising, count)
    scatter = _median(np.sort(np.abs(rising - expected[:, None]), axis=1), count)
    return np.column_stack([count, expected, scatter])


def close_inquiry(screening: Screening, inquiry: Inquiry, answers: np.ndarray) -> None:
    """Note the verdicts of both checks, from what `hear` gave for all the suspects."""
    rows = screening.model.order[inquiry.suspects]
    own = inquiry.innovation[inquiry.suspects]
    count, expected, scatter = answers.T
    noise = np.hypot(np.maximum(scatter, screening["error"][rows]), screening["spread"][rows] / 4)
    agrees = np.abs(own - expected) <= screening.settings.buddy_limit * noise
    fails = screening.notes.pop("fails")
    # To vouch, the buddies must themselves lean well the same way.
    fails[rows[(count >= FEWEST) & agrees & (expected / own > 1 / 3)]] = False
    screening.notes["failed"] = np.flatnonzero(fails)
    screening.notes["contradicted"] = rows[(count >= FEWEST) & ~agrees & (expected / own < 1 / 2)]


def far_from_background(screening: Screening) -> np.ndarray:
    """Those that fail the check, and have nobody to vouch for them. It holds the inquiry, unless that is done."""
    if "failed" not in screening.notes:
        model = screening.model
        inquiry = open_inquiry(screening)
        surroundings = model.cells, model.shape, model.spacing, screening.settings
        answers = [hear(inquiry, batch, *surroundings) for batch in batches(inquiry)]
        close_inquiry(screening, inquiry, np.concatenate([np.zeros((0, 3)), *answers]))
    return screening.notes.pop("failed")


def far_from_neighbours(screening: Screening) -> np.ndarray:
    return screening.notes.pop("contradicted")
