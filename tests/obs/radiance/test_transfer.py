import netCDF4
import numpy as np
import pytest

import obs
from obs.radiance import absorption, sea, transfer
from obs.radiance.sensors import SENSORS
from tests.support import SHARED

CRTM = SHARED / "real/radiance/crtm_clear_sky_30_profiles.nc"
SOUNDING = {"amsua": range(4, 13), "mhs": range(3, 6), "atms": [*range(5, 14), *range(18, 23)]}


def atmosphere(count=3, layers=30):
    rng = np.random.default_rng(5)
    levels = np.linspace(0.01, 1, layers + 1) ** 2 * rng.uniform(95e3, 103e3, (count, 1))
    sigma = levels[:, 1:] / levels[:, -1:]
    temperature = np.maximum(298 * sigma**0.19, 210) + rng.normal(0, 2, sigma.shape)
    return levels, temperature, 0.016 * sigma**3 * rng.uniform(0.3, 1, sigma.shape) + 3e-6


def test_attenuation_at_sea_level_is_that_of_the_recommendation():
    """Its figure 1 is for 1013.25 hPa of dry air, 15 C and 7.5 g of vapour in a cubic metre."""
    vapour = 7.5 * 288.15 / 216.7
    total = np.array([1013.25 + vapour])
    found = absorption.attenuation(np.array([22.235, 60.0, 183.31]), 100 * total, vapour / total, 288.15)
    np.testing.assert_allclose(found[0], [0.19, 14.8, 28.0], rtol=0.03)


@pytest.mark.parametrize("number", [1, 3, 5])
def test_the_tables_give_what_a_literal_sum_over_the_lines_does(number):
    levels, temperature, ratio = (values[0] for values in atmosphere())
    frequencies, shares = absorption.passbands(SENSORS["mhs"].channels[number - 1], 8)
    middle = (levels[1:] + levels[:-1]) / 2
    vapour = ratio / (0.622 + ratio)
    depths = [absorption.depth_per_pascal(frequencies, middle[[k]], vapour[[k]], temperature[k])[0] for k in range(30)]
    passed = np.exp(-np.array(depths) * np.diff(levels)[:, None] / np.cos(np.radians(40)))
    quantum = 0.0479924 * frequencies
    radiance = 1 / np.expm1(quantum / 2.7255)
    for k in range(30):
        radiance = radiance * passed[k] + (1 - passed[k]) / np.expm1(quantum / temperature[k])
    radiance = 0.3 * radiance + 0.7 / np.expm1(quantum / 300)
    for k in reversed(range(30)):
        radiance = radiance * passed[k] + (1 - passed[k]) / np.expm1(quantum / temperature[k])
    found = obs.brightness_temperatures("mhs", levels, temperature, ratio, 300, 40, emissivity=0.7)
    assert found[0, number - 1] == pytest.approx(shares @ (quantum / np.log1p(1 / radiance)), abs=0.1)


@pytest.mark.parametrize("number", [1, 5])
def test_the_response_is_the_derivative(number):
    levels, temperature, ratio = atmosphere()
    channel = SENSORS["mhs"].channels[number - 1]
    zenith = np.array([0.0, 25, 50])
    surface = sea.sea_surface(channel, np.full(3, 300.0), zenith, np.array([2.0, 12, 30]))
    response = transfer.response(
        transfer.Path(channel, transfer.Layers.of(levels, temperature, ratio), surface, zenith)
    )
    pattern = np.random.default_rng(1).uniform(0, 1, temperature.shape)

    def seen(warming, moistening):
        layers = transfer.Layers.of(levels, temperature + warming * pattern, ratio + moistening * pattern)
        return transfer.brightness(transfer.Path(channel, layers, surface, zenith))[0]

    for step, slope in (((1e-3, 0), 1e-3 * response.temperature), ((0, 1e-8), 1e-8 * response.mixing_ratio)):
        np.testing.assert_allclose(seen(*step) - seen(0, 0), (slope * pattern).sum(axis=1), rtol=0.01)


def test_wind_warms_the_sea_and_the_scan_turns_the_polarisation():
    vertical, horizontal = SENSORS["amsua"].channels[2], SENSORS["atms"].channels[2]
    water = np.full(3, 290.0)
    assert (np.diff(sea.sea_surface(vertical, water, np.zeros(3), np.array([3.0, 15, 30])).emissivity) > 0).all()
    zenith = np.array([0.0, 30, 45])
    one, other = (sea.sea_surface(channel, water, zenith, np.zeros(3)).emissivity for channel in (vertical, horizontal))
    assert one[0] == pytest.approx(other[0])
    assert one[1] > other[1] + 0.04


def test_a_profile_with_a_gap_spoils_only_itself():
    levels, temperature, ratio = atmosphere()
    whole = obs.brightness_temperatures("MHS", levels, temperature, ratio, 300, [0, -20, 40])
    temperature[1, 4] = np.nan
    found = obs.brightness_temperatures("mhs", levels, temperature, ratio, 300, [0, 20, 40])
    assert np.isnan(found[1]).all()
    np.testing.assert_array_equal(found[::2], whole[::2])


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("sensor", lambda _: "ssmis", "'ssmis' is not known"),
        ("level_pressure", lambda levels: levels / 100, "looks like hPa"),
        ("level_pressure", lambda levels: levels[:, ::-1], "from the top down"),
        ("level_pressure", lambda levels: levels[:, 1:], "boundaries"),
        ("mixing_ratio", lambda ratio: 1000 * ratio, "kg/kg"),
        ("temperature", lambda kelvin: kelvin - 273.15, "in K"),
        ("zenith", lambda _: 95, "degrees"),
    ],
)
def test_bad_arguments_are_named(name, spoil, message):
    given = dict(zip(("level_pressure", "temperature", "mixing_ratio"), atmosphere(), strict=True))
    given |= {"sensor": "mhs", "skin_temperature": 300, "zenith": 0}
    with pytest.raises(obs.InputError, match=message):
        obs.brightness_temperatures(**given | {name: spoil(given[name])})


@pytest.mark.shared_data
@pytest.mark.parametrize("sensor", SOUNDING)
def test_against_crtm(sensor):
    with netCDF4.Dataset(CRTM) as dataset:
        crtm = {name: np.asarray(values[...], float) for name, values in dataset.variables.items()}
    air = 100 * crtm["level_pressure"], crtm["temperature"], crtm["mixing_ratio"] / 1000
    skin, zenith = crtm["skin_temperature"], crtm["zenith"]
    chosen = np.array(SOUNDING[sensor]) - 1
    for name, surface in (("tb", {"emissivity": 0.6}), ("tb_sea", {"wind_speed": crtm["wind_speed"]})):
        misses = obs.brightness_temperatures(sensor, *air, skin, zenith, **surface) - crtm[f"{sensor}_{name}"]
        assert np.abs(misses.mean(axis=0)[chosen]).max() < 1
        assert misses.std(axis=0)[chosen].max() < 0.5

    def peaks(weights):
        return crtm["pressure"][np.arange(30), (weights / np.diff(np.log(air[0]))).argmax(axis=1)]

    def middles(weights):
        return np.exp((transfer.peak_shares(weights, air[0]) * np.log(crtm["pressure"])).sum(axis=1))

    mirror = sea.Surface(skin, np.full(30, 0.6), np.ones(30))
    for number in chosen:
        path = transfer.Path(SENSORS[sensor].channels[number], transfer.Layers.of(*air), mirror, zenith)
        _, ours = transfer.brightness(path)
        slant = crtm[f"{sensor}_optical_depth"][:, number] / np.cos(np.radians(zenith))[:, None]
        theirs = -np.diff(np.exp(-slant.cumsum(axis=1)), prepend=1)
        assert np.quantile(np.abs(peaks(ours) / peaks(theirs) - 1), 0.9) < 0.15
        np.testing.assert_allclose(middles(ours), middles(theirs), rtol=0.05)
