import numpy as np
import pytest

from svdenvar import InputError, Settings, analyze
from svdenvar.configuration.loading import load, parse_assignments, setting_keys
from tests.support import scattered, wrf_case

CHANGES = {
    "analysis.variables": ["u", "v"],
    "analysis.passive_variables": ["QCLOUD"],
    "analysis.truncation": 3,
    "analysis.background_weight": 2,
    "analysis.min_observations": 500,
    "localization.horizontal_radius": 2,
    "localization.vertical_radius": 1,
    "localization.horizontal_scale": 1.5,
    "localization.vertical_scale": 1,
    "qc.enabled": False,
    "qc.time_window_hours": 1,
    "qc.background_limit": 1,
    "analysis.method": "lestkf",
    "analysis.align": False,
    "analysis.static_pass": False,
    "static.controls": "cv7",
    "static.fit": False,
    "static.variance_factor": 3,
    "static.length_factor": 2,
    "variational.tolerance": 0.5,
    "variational.iterations": 1,
    "variational.huber": 0.5,
    "analysis.balance": True,
    "analysis.multiscale": False,
    "analysis.outer_loops": 2,
    "analysis.stride": 2,
    "analysis.smoothing": 2,
    "localization.taper": "gaspari-cohn",
    "localization.periodic": ["x"],
    "localization.passes": [{"share": 0.5}],
    "qc.block": ["variable=v"],
    "qc.buddy_limit": 0.5,
    "qc.thinning": {"u": 4},
    "qc.superob": {"u": 4},
    "qc.withhold": 0.2,
}
REFUSED = {
    "format_version": 2,
    "hybrid.lengths_km": [50, 200],
    "hybrid.depths": [0.2, 2],
    "hybrid.shares": [0.5, 0.5],
    "hybrid.static_share": 0.1,
    "fourdvar.window_hours": 3,
    "fourdvar.coarsening": [2],
    "fourdvar.iterations": [5],
    "fourdvar.levels": 4,
    "fourdvar.filter_weight": 7,
    "fourdvar.filter_hours": 2,
    "fourdvar.boundary": "wrfbdy_d01",
    "fourdvar.keep_control": True,
    "fourdvar.guess": "analysis.nc",
    "fourdvar.guess_run": ["wrfout*"],
    "fourdvar.boundary_control": False,
    "fourdvar.boundary_correlation": 0.1,
    "fourdvar.persistence": 0.1,
    "fourdvar.model_error": 2.0,
    "fourdvar.physics": False,
    "fourdvar.threads": 2,
    "qc.withhold_fold": 1,
    "analysis.forgetting_factor": 0.9,
    "analysis.relaxation": 0.5,
    "analysis.time_mode": "4d",
}
# These need observations of their own, and are tried in tests/obs.
ELSEWHERE = {"parallel.schedule", "operators.storm_search_km", "operators.wind10", "qc.buddy_radius_km", "qc.errors"}
ELSEWHERE |= {"qc.provider_flags", "qc.sea_wind_limit", "qc.skip_unusable", "qc.superob_crowded", "qc.terrain_limit"}
ELSEWHERE |= {"qc.unfold"}
ELSEWHERE |= {"qc.trusted", *(key for key in setting_keys(Settings) if key.startswith("bogus."))}
ELSEWHERE |= {key for key in setting_keys(Settings) if key.startswith("radiances.")}  # in test_radiances.py
ELSEWHERE |= {"static.file"}  # in tests/assimilation/test_statistics.py


@pytest.fixture(scope="module")
def result_with(tmp_path_factory):
    case, table = wrf_case(tmp_path_factory.mktemp("case")), scattered()
    table["time"] = np.datetime64("2024-09-05T18:00") + np.arange(len(table)) % 5 * np.timedelta64(1, "h")
    results = {}

    def result(settings):
        """Each is worked out once, since every setting is compared with the same two."""
        key = repr(settings)
        if key not in results:
            fields = analyze(*case, table, settings=settings).fields
            results[key] = b"".join(values.tobytes() for values in fields.values())
        return results[key]

    return result


@pytest.mark.parametrize("key", sorted(set(setting_keys(Settings)) - ELSEWHERE))
def test_every_setting_changes_the_result_or_is_refused(result_with, key):
    if key in REFUSED:
        with pytest.raises(InputError, match=key):
            result_with({key: REFUSED[key]})
    else:
        assert result_with({key: CHANGES[key]}) not in (
            result_with({}),
            key != "analysis.multiscale" and result_with({"analysis.multiscale": False}),
        )


def test_lengths_in_km(result_with):
    assert result_with({"localization.horizontal_radius": "60km"}) == result_with({"localization.horizontal_radius": 3})


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("analysis.truncaton=3", "Did you mean analysis.truncation"),
        ("analysis.horizontal_radius=3", "Did you mean localization.horizontal_radius"),
        ("analysis.truncation=7", "cannot exceed the 6 members"),
        ("analysis.truncation=true", "should be a valid integer"),
        ("analysis.background_weight=-1", "a number from 0 up"),
        ("analysis.background_weight=nan", "a number from 0 up"),
        ("analysis.variables=[u,vapour]", "no variable vapour"),
        ("localization.horizontal_scale=0", "positive number"),
        ("localization.vertical_scale=nan", "vertical_scale"),
        ("parallel.schedule=fast", "'dynamic', 'even' or 'static'"),
        ("qc", "section.key=value"),
    ],
)
def test_bad_setting(result_with, assignment, message):
    with pytest.raises(InputError, match=message):
        result_with(parse_assignments([assignment]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
def test_the_file_is_overruled_by_assignments(tmp_path, encoding):
    (tmp_path / "s.toml").write_text(
        '# 设置\r\n[Analysis]\r\ntruncation = 3\r\nbackground_weight = "Auto"\r\n', encoding
    )
    settings = load(
        Settings, tmp_path / "s.toml", parse_assignments(["analysis.truncation=4", "parallel.schedule=Even"])
    )
    assert (settings.analysis.truncation, settings.analysis.background_weight) == (4, "auto")
    assert settings.parallel.schedule == "even"


@pytest.mark.parametrize("text", ["[analysis", "[analysis]\ntruncation = 0", pytest.param("#" * 2**21, id="huge")])
def test_a_bad_file_is_named(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=r"s\.toml"):
        load(Settings, tmp_path / "s.toml")
