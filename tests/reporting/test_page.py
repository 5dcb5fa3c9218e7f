import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest

import obs
from svdenvar import analyze, report
from svdenvar.reporting import charts, markup
from tests.nesting import OUTER, SECOND, write_domains
from tests.reporting.support import text_of
from tests.support import scattered, wrf_case

LOOPS = [{"cost": [90, 50, 42, 41], "gradient": [80, 9, 2, 0.5]}, {"cost": [44, 40], "gradient": [6, 0]}]


@pytest.fixture
def analysis(tmp_path):
    """With no background to draw from, which saves time."""
    background, members = wrf_case(tmp_path)
    analyze(background, members, scattered(40), tmp_path / "a.nc", settings={"qc.withhold": 0.2})
    background.unlink()
    return tmp_path / "a.nc"


def page_with(analysis, without=(), **changes):
    path = Path(f"{analysis}.summary.json")
    summary = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({key: value for key, value in summary.items() if key not in without}))
    return report(analysis).read_text()


def test_outer_loops_follow_each_other():
    (cost,) = charts.minimisation(LOOPS, "cost").axes
    (gradient,) = charts.minimisation(LOOPS, "gradient").axes
    assert [line.get_xydata().tolist() for line in cost.lines] == [
        [[0, 90], [1, 50], [2, 42], [3, 41]],
        [[3, 44], [4, 40]],
    ]
    assert list(gradient.lines[0].get_ydata()) == LOOPS[0]["gradient"]
    assert gradient.get_yscale() == "log"


def test_an_analysis_with_no_members_and_no_patches(analysis):
    feedback = f"{analysis}.feedback.nc"
    obs.write(obs.read(feedback).assign(spread=np.nan), feedback)
    page = page_with(analysis, scheme="3dvar", members=0, patches=0, impact={}, ranks=[{}], minimisation=LOOPS)
    assert "Scheme: 3dvar; no members;" in page
    assert 'alt="The cost. Each line is an outer loop.' in page
    assert ">nan<" not in page


def test_an_old_summary(analysis):
    page = page_with(analysis, without=("scheme", "minimisation", "withheld"))
    assert "Scheme: svd; 6 members;" in page
    assert "minimisation" not in page


def test_one_rank_has_no_table_of_ranks_and_two_have(analysis, monkeypatch):
    monkeypatch.setattr(markup, "picture", lambda *_: "")
    assert "<th>rank</th>" not in page_with(analysis)
    assert "<th>rank</th>" in page_with(analysis, ranks=[{"patches": 5, "seconds": 1.0}] * 2)


def test_a_nest_is_on_its_parents_map_and_has_parts_of_its_own(tmp_path):
    states = [list(write_domains(tmp_path, f"state_{seed}", seed, {SECOND: (12, 12)}).values()) for seed in range(3)]
    table = scattered(20, OUTER)
    settings = {"analysis.method": "lestkf", "analysis.variables": ["u"]}
    result = analyze(states[0], [*states[1], *states[2]], table, tmp_path / "wrfinput_d01", settings=settings)
    states[0][0].unlink()
    page = report(tmp_path)
    text = text_of(page)
    assert text.count("Analysis of 5 Sep 2024") == 1
    assert f"Observations, domain 2 {result.nests[2].summary['observations']['used']} used" in text
    assert re.search(r"The increment near \d+ hPa", text.partition("Analysis, domain 2")[2])
    assert b">d02<" in base64.b64decode(re.search(r"base64,([^\"]*)", page.read_text())[1])
