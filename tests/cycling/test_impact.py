"""Forecast impact in cycling runs."""

import pytest

import obs
import svdenvar
from svdenvar import InputError
from tests.cycling.support import builtin_run, command_run

CHEAP = {"impact.hours": 6, "cycle.forecast_hours": 12, "nature": {"observe": ["soundings"], "soundings": 6}}
FILTER = {"analysis.method": "lestkf", "impact.hours": 6, "impact.by": "ensemble"}


def feedback_of(config, cycle):
    return obs.read(config.parent / "cycles" / cycle / "analysis.nc.feedback.nc")


def test_with_a_nature_run_each_warm_cycle_is_judged_at_once_and_reported(tmp_path):
    config = builtin_run(tmp_path)
    cold, warm = svdenvar.cycle(config, settings=CHEAP | {"analysis.method": "3dvar"})
    assert "impact" not in cold["steps"]["verify"]
    found = warm["steps"]["verify"]["impact"]
    assert (found["cycle"], found["by"], found["judged_by"]) == ("2024090512", "adjoint", "truth")
    assert found["total"] == pytest.approx(found["change"], rel=0.2)
    feedback = feedback_of(config, "2024090512")
    assert feedback["forecast_impact"].notna().equals(feedback["qc"] == "used")
    assert feedback["forecast_impact"].sum() == pytest.approx(found["total"])
    page = svdenvar.report(tmp_path, tmp_path / "elsewhere" / "page.html").read_text()
    _, of_analysis, of_run = page.split("<summary>Forecast impact")
    for part in (of_analysis, of_run):
        assert f'dropsonde</td><td class="number">{found["total"]:.3g}<' in part
    assert f">{found['change']:.3g}<" in of_run.partition("add up")[2]


def test_without_one_the_next_analysis_judges_while_the_settings_still_make_the_old_one(tmp_path):
    config = builtin_run(tmp_path)
    for name in ("2024090506", "2024090512", "2024090518", "2024090600"):
        (tmp_path / f"{name}.csv").write_text("lat,lon,variable,value,error\n21,131,u10,-10,3\n")
    settings = FILTER | {
        "cycle": {"members": 3, "forecast_hours": 12, "end": "2024-09-06T00"},
        "nature.enabled": False,
        "observations.files": ["{time}.csv"],
        "operations.keep_members": 0,
        "qc.enabled": False,
    }
    found = svdenvar.cycle(config, settings=settings, until="2024-09-05T18")[-1]["steps"]["verify"]["impact"]
    assert (found["cycle"], found["by"], found["judged_by"]) == ("2024090512", "ensemble", "analysis")
    assert feedback_of(config, "2024090512")["forecast_impact"].tolist() == [pytest.approx(found["total"])]

    (last,) = svdenvar.cycle(config, settings=settings | {"analysis.forgetting_factor": 0.3})
    assert last["outcome"] == "done"
    assert "2024090518 has no forecast impact: today's settings" in last["steps"]["verify"]["warnings"][0]
    assert "forecast_impact" not in feedback_of(config, "2024090518")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"impact.hours": 9}, "whole number of intervals"),
        ({"impact.hours": 12}, "states at 12 and 18 hours"),
        ({"cycle.output_hours": 4}, "states at 6 and 12 hours"),
        ({"impact.by": "ensemble"}, 'analysis.method = "lestkf"'),
        (FILTER | {"perturbation.memory": 0.5}, "no perturbation.memory"),
        (FILTER | {"impact.hours": 12, "cycle.forecast_hours": 18}, "to be the interval"),
        (FILTER | {"operations.keep_cycles": 1}, "keep_cycles of 2 or more"),
    ],
)
def test_settings_that_cannot_give_it_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        svdenvar.cycle(builtin_run(tmp_path), settings=CHEAP | settings)


def test_a_model_with_no_adjoint_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'of neither\. Set impact\.by = "ensemble"'):
        svdenvar.cycle(command_run(tmp_path), settings={"impact.hours": 6, "cycle.forecast_hours": 12})
