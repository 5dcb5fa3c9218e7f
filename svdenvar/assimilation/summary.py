"""The summary of an analysis."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from obs.qc import USED, WITHHELD
from obs.table import column
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.records import Analysed, Inputs
from svdenvar.modelfiles.matching import show_time

FORMAT_VERSION = 1


def _fit(feedback: pd.DataFrame, verdict: str) -> dict[str, dict[str, float]]:
    """By variable, over the rows with this verdict: the RMS misfit before and after, also divided by the error."""
    scored = (feedback["qc"] == verdict).to_numpy() & ~np.isnan(column(feedback, "analysis"))
    codes, names = feedback["variable"].cat.codes.to_numpy(), feedback["variable"].cat.categories
    fit: dict[str, dict[str, float]] = {}
    for code in np.flatnonzero(np.bincount(codes[scored])):
        chosen = scored & (codes == code)
        rows = slice(None) if chosen.all() else np.flatnonzero(chosen)
        value, error = column(feedback, "value")[rows], column(feedback, "error")[rows]
        entry = fit[names[code]] = {}
        entry["count"] = len(value)
        for name in ("background", "analysis"):
            misfit = value - column(feedback, name)[rows]
            entry[f"{name}_rms"] = float(np.sqrt(misfit @ misfit / len(misfit)))
            misfit /= error
            entry[f"{name}_normalized_rms"] = float(np.sqrt(misfit @ misfit / len(misfit)))
    return fit


def _resolved_settings(inputs: Inputs) -> dict[str, Any]:
    """The settings, with the values that their defaults came to."""
    resolved = json.loads(inputs.job.settings.model_dump_json())
    resolved["analysis"]["variables"] = [field.name for field in inputs.ensemble.fields if not field.passive]
    resolved["analysis"]["align"] = bool(inputs.plan.alignment)
    resolved["analysis"]["balance"] = bool(inputs.winds_to_balance)
    for section, values in inputs.plan.resolved.items():
        resolved[section] |= values
    return resolved


def summarize(inputs: Inputs, analysed: Analysed, feedback: pd.DataFrame, impact: Mapping[str, Any]) -> dict[str, Any]:
    """All but the times and the warnings."""
    ensemble = inputs.ensemble
    ranks = analysed.increment.ranks
    counts = {reason: int(count) for reason, count in feedback["qc"].value_counts().items() if count}
    time = ensemble.background.time
    return {
        "format_version": FORMAT_VERSION,
        "time": None if time is None else show_time(time),
        "scheme": inputs.plan.name,
        "members": len(ensemble.members),
        "settings": _resolved_settings(inputs),
        "changed_fields": ensemble.changed_names,
        **{key: sum(rank[key] for rank in ranks) for key in ("patches", "fallbacks", "ill_conditioned")},
        "observations": {"read": len(feedback), "used": counts.pop(USED, 0), "rejected": counts},
        "impact": dict(impact),
        **analysed.increment.facts,
        "fit": _fit(feedback, USED),
        "withheld": _fit(feedback, WITHHELD),
        "clipped": {name: count for name, count in analysed.clipped.items() if count},
        "ranks": ranks,
    }


def warn_of_results(summary: dict[str, Any], ensemble: Ensemble, journal: Journal) -> None:
    if summary["ill_conditioned"]:
        journal.warn(
            f"{summary['ill_conditioned']:,} of {summary['patches']:,} patches are ill-conditioned at background_weight"
            ' 0, which needs dense observations; their increments may be wild. Consider "auto".'
        )
    if summary["observations"]["used"] and not summary["patches"] and "minimisation" not in summary:
        journal.warn(f"no patch holds analysis.min_observations, so {journal.if_unobserved}")
    for name, count in summary["clipped"].items():
        if not ensemble.background.is_moisture(name):
            journal.warn(f"{count:,} values of {name} were held to the range that the file's packing can store")
