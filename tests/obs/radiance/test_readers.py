import netCDF4
import numpy as np
import pandas as pd
import pytest
from pybufrkit.decoder import Decoder

import obs
from obs.preparing import prepare
from obs.qc import QCSettings
from obs.radiance import climate
from tests.support import SHARED

SAMPLES = SHARED / "real/radiance"
VALUES = np.array([[250.5, 231.0], [251.5, np.nan], [252.5, 233.0]])
ROW = {"lat": 20, "lon": 130, "variable": "brightness_temperature", "value": 250.0}
ROW |= {"sensor": "AMSU-A", "satellite": "noaa-19", "channel": 5, "zenith": 30}


def ioda(path, variables, **attributes):
    meta = {"latitude": [20, 21, 22], "longitude": [130] * 3, "dateTime": [0, 8, 16]}
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(attributes)
        dataset.createDimension("Location", 3)
        dataset.createDimension("Channel", 2)
        for name, values in ({f"MetaData/{name}": one for name, one in meta.items()} | variables).items():
            axes = [{3: "Location", 2: "Channel"}[size] for size in np.shape(values)]
            dataset.createVariable(name, "f8", axes, fill_value=-3.3687953e38)[:] = np.ma.masked_invalid(values)
        dataset["MetaData/dateTime"].units = "seconds since 2024-09-05T00:00:00Z"
    return path


@pytest.mark.parametrize("naming", ["codes", "attributes", "file", "by_channel"])
def test_ioda(tmp_path, naming):
    variables = {"MetaData/sensorZenithAngle": [57.5, 53, 48.5], "MetaData/sensorScanPosition": [1, 2, 3]}
    marks = np.array([[0, 0], [0, 0], [3, 0]])
    if naming == "by_channel":
        for place, channel in enumerate((5, 7)):
            variables[f"ObsValue/brightness_temperature_{channel}"] = VALUES[:, place]
            variables[f"PreQC/brightness_temperature_{channel}"] = marks[:, place]
    else:
        variables |= {"ObsValue/brightnessTemperature": VALUES, "PreQC/brightnessTemperature": marks, "Channel": [5, 7]}
    if naming == "codes":
        variables |= {"MetaData/satelliteIdentifier": [223] * 3, "MetaData/satelliteInstrument": [570] * 3}
    attributes = {"sensor": "AMSU-A", "platform": "NOAA 19"} if naming == "attributes" else {}
    name = "radiances.nc" if naming in ("codes", "attributes") else "amsua_n19_obs_2024090500.nc4"
    table = obs.read(ioda(tmp_path / name, variables, **attributes)).sort_values(["channel", "lat"])
    assert table["value"].tolist() == [250.5, 251.5, 252.5, 231.0, 233.0]
    assert table["channel"].tolist() == [5, 5, 5, 7, 7]
    assert table["zenith"].tolist() == [57.5, 53, 48.5, 57.5, 48.5]
    assert table["scan_position"].tolist() == [1, 2, 3, 1, 3]
    assert table["provider_flag"].tolist() == ["", "", "quality_marker", "", ""]
    assert {*table["sensor"], *table["satellite"]} == {"amsua", "noaa-19"}


@pytest.mark.parametrize("corrected", [{}, {"ObsValue/brightnessTemperature": VALUES + 1}])
def test_antenna_temperatures_serve_where_there_are_no_others(tmp_path, corrected):
    variables = {"ObsValue/antennaTemperature": VALUES, "MetaData/sensorChannelNumber": np.tile([3, 5], (3, 1))}
    table = obs.read(ioda(tmp_path / "a.nc", variables | corrected, platformCommonName="MHS"))
    assert table["value"][table["channel"] == 3].tolist() == (VALUES[:, 0] + len(corrected)).tolist()


def test_a_file_of_another_sensor_says_which(tmp_path):
    variables = {"ObsValue/brightnessTemperature": VALUES, "Channel": [5, 7]}
    table = obs.read(ioda(tmp_path / "a.nc", variables, sensor="IASI"))
    assert not len(table)
    assert "sensor iasi" in table.attrs["doubts"][0]


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_a_table_keeps_its_radiances(tmp_path, suffix):
    table = obs.make_table(ROW)
    obs.write(table, tmp_path / f"table.{suffix}")
    pd.testing.assert_frame_equal(obs.read(tmp_path / f"table.{suffix}"), table)
    assert prepare(table, QCSettings(), None)[["sensor", "error"]].values.tolist() == [["amsua", 0.3]]


def test_a_table_without_radiances_may_use_their_headings_for_anything(tmp_path):
    (tmp_path / "winds.csv").write_text("lat,lon,variable,value,channel,sensor,bias\n20,130,u10,4,IR,AHI,small\n")
    assert list(obs.read(tmp_path / "winds.csv")) == ["lat", "lon", "variable", "value", "error"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensor": "ssmis"}, "sensor 'ssmis' is not known"),
        ({"channel": 16}, "amsua has no channel 16"),
        ({"channel": 2.5}, "amsua has no channel 2.5"),
        ({"scan_position": 0}, "no scan_position 0"),
        ({"zenith": np.nan}, "needs the column zenith"),
    ],
)
def test_what_does_not_exist_is_named(change, message):
    with pytest.raises(obs.InputError, match=message):
        prepare(obs.make_table(ROW | change), QCSettings(), None)


@pytest.mark.shared_data
@pytest.mark.parametrize(
    ("name", "satellite", "count", "extremes", "descriptor"),
    [
        ("amsua_2012103100.bufr", "metop-a", 9240, (148, 269), 12063),
        ("mhs_2012103100.bufr", "metop-a", 5 * 1170, (199, 269), 12063),
        ("atms_2012110200.bufr", "npp", 22 * 189, (165, 288), 12163),
    ],
)
def test_wmo_bufr_against_a_second_decoder(name, satellite, count, extremes, descriptor):
    table = obs.read(SAMPLES / name)
    assert (len(table), table.attrs["doubts"]) == (count, [])
    assert (round(table["value"].min()), round(table["value"].max())) == extremes
    assert {*table["satellite"], *table["sensor"]} == {satellite, name.partition("_")[0]}
    data = Decoder().process((SAMPLES / name).read_bytes(), wire_template_data=False).template_data.value
    first = zip(data.decoded_descriptors_all_subsets[0], data.decoded_values_all_subsets[0], strict=True)
    expected = [value for one, value in first if one.id in (descriptor, 12163) and value]
    view = table[(table["lat"] == table["lat"][0]) & (table["lon"] == table["lon"][0])]
    np.testing.assert_allclose(view.sort_values("channel")["value"], expected)


@pytest.mark.shared_data
def test_ncep_bufr():
    table = obs.read(SAMPLES / "gdas_1bmhs_2020102700.bufr_d")
    assert table["channel"].value_counts().to_dict() == dict.fromkeys(range(1, 6), 22_336)
    assert table["time"].min() == np.datetime64("2020-10-26T21")
    assert table["zenith"][table["scan_position"].isin([1, 90])].between(58, 60).all()


@pytest.mark.shared_data
def test_real_amsua_over_the_sea_is_near_a_standard_atmosphere():
    table = obs.read(SAMPLES / "amsua_2012103100.bufr")
    table = table[(table["lat"] < 50) & (table["lon"] > 150)]
    levels = np.geomspace(1, 101_325, 121)
    middle = np.sqrt(levels[1:] * levels[:-1])
    temperature = np.tile(climate.temperature(middle, np.array(45)), (len(table), 1))
    ratio = 0.005 * (middle / 1e5) ** 3 + 3e-6
    found = obs.brightness_temperatures("amsua", levels, temperature, ratio, 285, table["zenith"])
    misses = table["value"] - found[np.arange(len(table)), table["channel"].astype(int) - 1]
    medians = misses.groupby(table["channel"]).median().abs()
    assert medians.loc[4:10].max() < 6
    assert medians.max() < 20  # cloud warms the windows, and the upper stratosphere is cold by November
