import json
import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import svdenvar
from obs.errors import InputError
from svdenvar.cycling import steps
from svdenvar.cycling.locks import locked
from svdenvar.reporting import cycles, headline, history, markup, words
from svdenvar.reporting.page import report_cycle
from tests.cycling.support import command_run
from tests.reporting.support import STATION, copy_run, text_of, write_record

FIRST = "cycles/2024090506"
NEXT = "cycles/2024090512"


@pytest.fixture
def run(kept_run, tmp_path, monkeypatch):
    """Its pages are written without pictures, which take most of the time."""
    monkeypatch.setattr(headline, "storm_map", lambda *_: "")
    monkeypatch.setattr(markup, "picture", lambda *_: "")
    return copy_run(kept_run, tmp_path)


def test_the_page_opens_with_the_storm(kept_run):
    """A degree of longitude at 17 S is 106 km."""
    opening = text_of(kept_run / "report.html").partition("Intensity")[0]
    for expected in (
        "Cycle of 5 Sep 2024, 06:00 UTC",
        "The next cycle is 5 Sep 12Z.",
        "Sound 1 observation used, 3 members, warm start.",
        "Position 17.0°S 179.0°E",
        "Motion E 18 km/h 10 kt; to 17.0°S 179.0°W by +12 h",
        "Central pressure 970 hPa deepens to 950 by +12 h",
        "Greatest 10 m wind 40 m/s 78 kt, hurricane force",
        "+6 h 5 Sep 12Z 17.0°S 180.0° 960 50",
        "The analysis moved the centre 53 km E, and lowered its pressure by 5 hPa.",
    ):
        assert expected in opening
    assert "Simulated" not in opening


def test_rejections_are_in_words_and_users_text_stays_text(kept_run):
    text = text_of(kept_run / "report.html")
    assert "Too far from the background forecast 1 rejected $x^$<b>" in text
    assert "Outside the model's domain 1 set aside buoy" in text
    assert STATION in text
    page = (kept_run / "report.html").read_text()
    assert not re.search("<script|<b>", page)
    assert set(re.findall(r'(?:src|href)="([^:"]*)', page)) == {"data", f"{FIRST}/report.html"}


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        (
            {"outcome": "failed", "reason": "forecast: <b>wrf.exe</b> stopped", "until": "forecast"},
            "Failed This cycle has no forecast. While running the short forecasts: <b>wrf.exe</b> stopped.",
        ),
        ({"outcome": "running", "until": "gather"}, "Interrupted It stopped while gathering observations."),
    ],
)
def test_a_broken_cycle_is_told_first_and_the_older_storm_is_marked(run, record, expected):
    write_record(run / NEXT, **record)
    text = text_of(svdenvar.report(run))
    assert text.startswith("Cycle of 5 Sep 2024, 12:00 UTC")
    assert text.index(expected) < text.index("6 hours older.") < text.index("17.0°S 179.0°E")
    assert "Sound" not in text
    assert "Sound" in text_of(run / FIRST / "report.html")


def test_a_cycle_whose_run_is_alive_is_running(run):
    write_record(run / NEXT, "running", until="gather")
    with locked(run / ".lock", "the run"):
        report_cycle(run / NEXT)
    assert re.search(r"Running As of \d\d:\d\d UTC. The last took 8 min.", text_of(run / "report.html"))
    assert 'http-equiv="refresh"' in (run / "report.html").read_text()


def test_a_degraded_cycle_and_one_with_warnings_are_not_sound(run):
    write_record(run / FIRST, "running", until="report", degraded="no observation could be used")
    health = history.KeptCycle(run / FIRST).health(None)
    assert (health.verdict, health.warnings) == ("Degraded", ["No observation could be used."])
    write_record(run / FIRST, warnings=[f"member {m} is left out" for m in (1, 2, 3)])
    health = history.KeptCycle(run / FIRST).health(None)
    assert health.verdict == "Done, with 3 warnings"
    assert "member 3 is left out" in headline.banner(health).partition("<details>")[2]


@pytest.mark.parametrize(
    ("damaged", "expected"),
    [
        ("analysis.nc", ["A part of this page is missing.", "17.0°S 179.0°E"]),
        ("analysis.nc.summary.json", ["Done, with 1 warning", "17.0°S 179.0°E"]),
        ("scores.json", ["E 18 km/h"]),
        ("record.json", ["Unreadable", "record.json"]),
    ],
)
def test_a_damaged_file_costs_only_its_own_part(run, damaged, expected):
    os.truncate(run / FIRST / damaged, 100)
    report_cycle(run / FIRST)
    assert [one for one in expected if one not in text_of(run / "report.html")] == []


def test_a_night_reads_only_the_recent_cycles(run, monkeypatch):
    names = pd.date_range(end="2024-09-05", periods=39, freq="6h").strftime("%Y%m%d%H")
    for name in names:
        write_record(run / "cycles" / name, "failed", "no data", until="perturb")
        shutil.copy(run / FIRST / "report.html", run / "cycles" / name)
    read = set()
    monkeypatch.setattr(history, "read_json", lambda path: read.add(path.parent) or json.loads(path.read_text()))
    report_cycle(run / FIRST)
    assert len(read) == cycles.RECENT
    links = re.findall(r'href="([^"]*)"', (run / "report.html").read_text())
    assert [Path(link).parent.name for link in links] == ["2024090506", *names[::-1]]
    assert all((run / link).is_file() for link in links)


def test_a_page_that_goes_elsewhere_leaves_the_run_alone(run, tmp_path):
    (run / FIRST / "report.html").unlink()
    page = svdenvar.report(run, tmp_path / "mail.html")
    assert "href=" not in page.read_text()
    assert not (run / FIRST / "report.html").exists()


def test_the_service_writes_the_page_of_a_cycle_that_fails(tmp_path):
    config = command_run(tmp_path)
    (tmp_path / "start_2024090500.nc").unlink()
    with pytest.raises(InputError):
        svdenvar.cycle(config, settings={"cycle.report": True})
    text = text_of(tmp_path / "report.html")
    assert "Failed This cycle has no forecast." in text
    assert "start_2024090500.nc" in text


def test_every_step_has_its_words():
    assert list(words.STEPS) == list(steps.STEPS)
