import numpy as np
import pandas as pd
import pytest

from obs import qc
from svdenvar import InputError, analyze
from tests.support import contents, observations, scattered, wrf_case


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return wrf_case(tmp_path_factory.mktemp("case"))


FAULTS = [
    ("used", {}),
    ("missing_value", {"value": np.nan}),
    ("missing_value", {"value": 9.97e36}),
    ("missing_value", {"value": -888888}),
    ("bad_error", {"error": 0}),
    ("bad_position", {"lat": 95}),
    ("outside_domain", {"lon": 10}),
    ("outside_domain", {"pressure": 500}),
    ("no_vertical_position", {"pressure": np.nan}),
    ("time_window", {"time": "2024-09-06T00:00"}),
    ("duplicate", {}),
    ("background", {"value": 60}),
]


def faulty():
    good = {
        "time": "2024-09-05T18:00",
        "lat": 16.0,
        "lon": 121.0,
        "pressure": 7e4,
        "variable": "u",
        "value": 6,
        "error": 1,
    }
    return pd.DataFrame([good | change for _, change in FAULTS])


def test_each_rejected_row_has_its_reason_and_no_effect(case):
    result = analyze(*case, faulty())
    assert list(result.feedback["qc"]) == [reason for reason, _ in FAULTS]
    assert result.summary["observations"]["rejected"]["missing_value"] == 3
    np.testing.assert_array_equal(result.fields["U"], analyze(*case, faulty()[:1]).fields["U"])
    first = result.feedback.iloc[0]
    assert abs(first["analysis"] - 6) < abs(first["background"] - 6)


def test_without_qc_all_that_h_can_be_computed_for_is_kept(case):
    verdicts = analyze(*case, faulty(), settings={"qc.enabled": False}).feedback["qc"]
    assert list(verdicts) == [reason for reason, _ in FAULTS[:-3]] + ["used"] * 3


def test_a_large_innovation_passes_where_the_spread_is_large():
    members = np.random.default_rng(0).normal(size=(10, 1, 2)) * [20, 0.1]
    table = {"i": [0, 1], "j": 0, "variable": "field", "value": 30, "error": 1}
    feedback = analyze(np.zeros((1, 2)), members, table).feedback
    assert list(feedback["qc"]) == ["used", "background"]
    np.testing.assert_allclose(feedback["spread"], np.sqrt(np.mean(members[:, 0] ** 2, axis=0)))


@pytest.mark.parametrize("decimals", [1, 2, 3, 4])
def test_a_report_that_arrives_twice_is_used_once(case, decimals):
    table = scattered(40)
    twice = analyze(*case, [table, table.round({"lat": decimals, "lon": decimals})])
    np.testing.assert_array_equal(twice.fields["U"], analyze(*case, table).fields["U"])
    assert twice.summary["observations"]["rejected"]["duplicate"] == 160


def test_neighbours_that_happen_to_agree_are_both_used(case):
    table = pd.DataFrame(
        {"lat": [16, 16.05, 16.1, 16.01], "lon": [121, 121, 121, 121.33], "variable": "u10", "value": 4}
    )
    assert analyze(*case, table).summary["observations"]["used"] == 4


def test_the_edge_of_two_windows_belongs_to_one():
    table = {"time": "2024-09-05T21:00", "i": 0, "j": 0, "variable": "field", "value": 1, "error": 1}
    members = np.arange(3.0).reshape(3, 1, 1)
    verdicts = [
        analyze(np.ones((1, 1)), members, table, time=t).feedback["qc"][0] for t in ("2024090518", "2024090600")
    ]
    assert verdicts == ["used", "time_window"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (None, "does not exist"),
        ("", "holds no observations"),
        ("lat,lon,variable,value\n", "holds no observations"),
        ("lat,lon,variable,value\n0,0,u10,1\n", "every observation was rejected (1 outside_domain)"),
    ],
)
def test_with_nothing_to_use_the_analysis_is_the_background(case, tmp_path, capsys, text, warning):
    if text is not None:
        (tmp_path / "o.csv").write_text(text)
    result = analyze(*case, tmp_path / "o.csv", tmp_path / "a.nc")
    assert (tmp_path / "a.nc").read_bytes() == case[0].read_bytes()
    assert warning in result.summary["warnings"][0]
    assert warning in capsys.readouterr().err
    assert len(contents(tmp_path / "a.nc.feedback.nc")["value"]) == result.summary["observations"]["read"]


def test_least_squares_warns_under_sparse_observations(case):
    sparse = {"analysis": {"background_weight": 0, "min_observations": 1}}
    assert "ill-conditioned" in analyze(*case, observations(level=1), settings=sparse).summary["warnings"][0]
    assert not analyze(*case, scattered(), settings=sparse).summary["warnings"]


def test_an_unknown_variable_gets_a_suggestion(case):
    with pytest.raises(InputError, match="Did you mean temperature"):
        analyze(*case, observations("temprature", 290, level=1))


def test_a_background_check_wrapped_by_the_user_hears_the_buddies_itself(case, monkeypatch):
    table = scattered(600)
    table["value"] += table["error"] * np.random.default_rng(0).standard_cauchy(len(table))
    expected = analyze(*case, table).feedback["qc"]
    assert {"used", "background", "buddy"} <= set(expected)
    check = qc.AFTER_H["background"]
    monkeypatch.setitem(qc.AFTER_H, "background", lambda screening: check(screening))
    assert list(analyze(*case, table).feedback["qc"]) == list(expected)
