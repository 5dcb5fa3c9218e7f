import base64
import re

import numpy as np
import pytest
from matplotlib.path import Path

from obs import qc
from svdenvar.modelfiles import ModelFile
from svdenvar.reporting import coasts, headline, style, tracks, words
from svdenvar.reporting.storm import Storm
from svdenvar.verification.forecasts import verify
from tests.reporting.support import START, write_storm
from tests.support import save


@pytest.mark.parametrize("grain", [0.02, 0.1, 0.3])
@pytest.mark.parametrize(
    ("lat", "lon", "is_land"),
    [
        (23.6, 121.0, True),  # Taiwan
        (24.0, 119.0, False),  # its strait
        (-17.8, -182.0, True),  # Viti Levu, from east of the date line
        (28.0, 278.5, True),  # Florida
        (27.0, 275.0, False),
    ],
)
def test_the_worlds_land_is_where_an_atlas_has_it(lat, lon, is_land, grain):
    land = coasts.land_in((lon - 6, lon + 6, lat - 4, lat + 4), grain)
    assert any(Path(polygon).contains_point((lon, lat)) for polygon in land) == is_land


def test_the_map_spans_the_date_line_and_has_the_tracks_times(kept_run):
    drawn = re.search(r"base64,([^\"]*)", (kept_run / "report.html").read_text())[1]
    labels = re.findall(r">([^<>]+)</text>", base64.b64decode(drawn).decode())
    assert {"180°", "177°E", "177°W", "16°S", "5 Sep 06Z", "5 Sep 18Z"} <= set(labels)


@pytest.mark.parametrize("seed", range(4))
def test_no_time_covers_another_on_a_wandering_track(seed):
    places = np.random.default_rng(seed).normal(0, 0.5, (21, 2)).cumsum(axis=0)
    times = [str(START + np.timedelta64(6 * n, "h")) for n in range(len(places))]
    fixes = [{"time": time, "lon": lon, "lat": lat} for time, (lon, lat) in zip(times, places, strict=True)]
    figure, axes = style.panel(5.2, 4)
    axes.set(xlim=(-9, 9), ylim=(-7, 7))
    tracks.draw_tracks(axes, Storm(None, [{"time": fix["time"], "fix": fix, "true_fix": None} for fix in fixes]), 0)
    for label in axes.texts:
        label.set_fontsize(style.RC_PARAMS["font.size"])
    figure.draw_without_rendering()
    boxes = [label.get_bbox_patch().get_window_extent() for label in axes.texts]
    assert axes.texts[0].get_text() == "5 Sep 06Z"
    assert len(boxes) > 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_with_no_storm_or_no_geography_the_page_says_which(tmp_path):
    calm = write_storm(tmp_path / "calm.nc", 179, depth=0)
    plain = save(tmp_path / "plain.nc", {"y": 5, "x": 6}, {"psi": ("y x", np.ones((5, 6)))})
    shown = []
    for path in (calm, plain):
        with ModelFile(path) as file:
            time = file.times[0]
        shown.append(headline.bulletin(Storm(path, verify({time: path}, lambda _: None)[0])))
    assert "None found" in shown[0]
    assert "The grid has no latitudes and longitudes." in shown[1]
    assert ["<img" in one for one in shown] == [True, False]


@pytest.mark.parametrize(("lon", "expected"), [(131, ("W 18 km/h", "105 km W")), (150, ("not known", "Another low?"))])
def test_another_storms_fix_gives_no_motion(lon, expected):
    def entry(hour, lon):
        time = f"2024-09-05T{hour}:00:00Z"
        fix = {"time": time, "lat": 19.0, "lon": lon, "pressure_hpa": 980.0, "wind_ms": None}
        return {"time": time, "fix": fix, "true_fix": None, "track_km": None}

    storm = Storm(None, [entry("12", 130)], background=entry("12", lon)["fix"], older=[[entry("06", lon)]])
    shown = headline.bulletin(storm, with_map=False)
    assert all(text in shown for text in expected)


def test_lines_differ_in_more_than_their_colour():
    together = [style.OURS, style.OLDER, style.TRUTH, style.CONTROL, style.NEST]
    channels = [style.of_channel(number) for number in range(1, 23)]
    for looks in (together, channels):
        assert len({(look.dashes, look.marker) for look in looks}) == len(looks)


def test_every_check_has_its_words():
    assert {*qc.BEFORE_H, *qc.AFTER_H} <= {*words.REJECTED, *words.SET_ASIDE}
