from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from papers import wind as thesis
from papers.windy_tower import GUESSED, RATE, STIFFNESS, WIND, building, tower
from structwatch.filters import (
    Ambient,
    Damage,
    Filter,
    Shaped,
    ShearBuilding,
    Tracker,
    Windswept,
    average_over,
    simulate,
)
from structwatch.filters.wind.shaping import fit
from studies import windy
from studies.sites import in_stds

HZ = np.geomspace(1e-7, 1e5, 20_000)
SEA = replace(WIND, spectrum="pierson-moskowitz", height_m=18.0, speed_m_s=15.0)


@pytest.mark.parametrize("spectrum", ["kaimal", "davenport"])
def test_gusts_have_six_times_the_square_of_the_friction_speed(spectrum):
    variance = np.trapezoid(replace(WIND, spectrum=spectrum).density(HZ), HZ, axis=0)
    assert variance == pytest.approx(6 * (0.4 * 20 / np.log(10 / 0.1)) ** 2, rel=1e-3)


def test_waves_have_the_height_that_their_wind_gives_and_fade_with_depth():
    density = SEA.density(HZ)
    height = 4 * np.trapezoid(density[:, -1] / (2 * np.pi * HZ) ** 2, HZ) ** 0.5
    assert height == pytest.approx(0.21 * 15**2 / 9.81, rel=0.01)
    assert (np.diff(density.max(axis=0)) > 0).all()


def test_the_autoregression_has_the_spectrum_and_the_coherence():
    shaping, hz = fit(replace(WIND, order=50), 1 / RATE, 1.0), np.array([1.0, 4.0])
    delays = np.exp(-2j * np.pi * np.outer(hz, range(1, 51)) / RATE)
    feedback = np.tensordot(delays, np.hsplit(shaping.recursion, 50), 1)
    transfer = shaping.mixing @ np.linalg.inv(np.eye(3) - feedback)
    cross = 2 / RATE * (transfer @ transfer.conj().transpose(0, 2, 1)).real
    own = cross.diagonal(0, 1, 2)
    assert own == pytest.approx(WIND.density(hz), rel=0.1)
    coherence = cross[:, 0, 1] / np.sqrt(own[:, 0] * own[:, 1])
    assert coherence == pytest.approx(WIND.coherence(hz)[:, 0, 1], abs=0.03)


def test_the_simulated_drag_has_them_too():
    forces = WIND.forces(0.25, 200_000, np.random.default_rng(0))
    speeds = np.sign(forces) * np.sqrt(np.abs(forces) / WIND.drag)
    assert speeds.mean(axis=0) == pytest.approx(WIND.mean_speeds, rel=0.01)
    hz, density = signal.welch(speeds, 4.0, axis=0)
    assert density[10:-1] == pytest.approx(WIND.density(hz)[10:-1], rel=0.15)
    squared = signal.coherence(speeds[:, 0], speeds[:, 2], 4.0)[1]
    assert squared[5:] == pytest.approx(WIND.coherence(hz)[5:, 0, 2] ** 2, abs=0.05)


@pytest.mark.parametrize("wind", [WIND, replace(WIND, order=3, drag_areas_m2=[0, 80, 50]), SEA])
def test_fewer_points_give_the_full_filters_answer(wind):
    samples = simulate(tower(wind, linear=True), RATE, 4)
    stated = building(linear=True)
    stated.channels = tuple(replace(each, noise=0.05 * samples.std()) for each in stated.channels)
    model = Windswept(stated, wind, RATE)
    full, few = (Filter(model, RATE, estimator=each).run(samples) for each in (None, Shaped()))
    for name, mean in full.mean.items():
        assert few.mean[name][-1] == pytest.approx(mean[-1], abs=0.1 * full.std[name][-1])
        assert few.std[name][-1] == pytest.approx(full.std[name][-1], rel=0.05)


def test_the_points_do_not_grow_with_the_order():
    trackers = (Tracker(tower(replace(WIND, order=order)), RATE) for order in (2, 40))
    engines = (each._pipeline.filtering.managed.engine for each in trackers)
    assert len({engine.batch.states.shape[1] for engine in engines}) == 1


def test_the_tank_is_found_with_a_shaping_filter_and_not_with_white_noise():
    assumed = {label: wind for label, wind in thesis.ASSUMED.items() if "50" not in label}
    found = thesis.errors(False, 2, assumed)[1]
    error = {label: np.abs(each[:, 0]).max() for label, each in found.items()}
    assert error["AR(4)"] < 0.05 < error["white, dt of it"]
    assert error["first-order"] < 0.08
    assert error["white, full variance"] > 0.2


@pytest.mark.parametrize(("runs", "tolerance"), [(None, 1e-9), (20_000, 0.03)])
def test_uncertainty_in_a_load_is_added_to_the_filters_own(runs, tolerance):
    def squared(value):
        return SimpleNamespace(mean={"k": [value**2]}, std={"k": [0.5]})

    growth = 1 + 0.3**2  # a lognormal's moments are powers of this
    expected = growth, (growth**6 - growth**2 + 0.5**2) ** 0.5
    assert average_over(squared, 1.0, 0.3, runs=runs)["k"] == pytest.approx(expected, rel=tolerance)


def test_a_loss_in_a_nonlinear_tower_is_placed():
    loss = Damage("k3", 200, 0.8 * STIFFNESS[2])
    samples = simulate(tower(), RATE, 260, damage=[loss], seed=3)
    alarms = Tracker(tower(guessed=GUESSED), RATE, baseline_s=90).process(samples)
    assert [(each.kind, each.location) for each in alarms] == [("stiffness_loss", "storey3")]
    assert alarms[0].start_s > loss.at_s


@pytest.mark.parametrize(
    ("case", "least", "most"),
    [
        ("displacements", 0.01, 0.04),
        ("accelerometers", 0.05, 0.08),
        ("cubic storey", 0.15, 0.3),
        ("hysteretic storey", 0.15, 0.3),
    ],
)
def test_the_lowest_storey_is_as_vague_as_the_sensors_leave_it(case, least, most):
    site = windy.Tower(case, 1001)
    site.tracker.process(site.record(0)[0])
    status = site.tracker.status()
    assert least < status.parameters["k1"].std / status.parameters["k1"].mean < most
    assert np.abs(in_stds(status, site.stiffness)).max() < 3


def test_a_loss_that_looks_like_a_small_gain_is_not_blamed_on_a_sensor():
    assert "sensor_fault" not in windy.loss("cubic storey", 1002)[2]


@pytest.mark.parametrize("case", ["accelerometers", "displacements"])
def test_a_wrong_gain_is_named_and_then_cleared(case):
    for fault in windy.wrong_gains(case, 1001):
        assert fault.delay <= 10
        assert fault.cleared


def test_the_wind_speed_is_used_and_survives_a_checkpoint():
    model = tower()
    samples, readings = simulate(model, RATE, 8), np.full(8 * RATE, np.nan)
    readings[[10, 120, 300]] = 26.0, 30.0, -999.0
    whole, first, second, blind = (Tracker(model, RATE) for _ in range(4))
    whole.process(samples, wind_speed_m_s=readings)
    first.process(samples[:123], wind_speed_m_s=readings[:123])
    second.restore(first.save())
    second.process(samples[123:], wind_speed_m_s=readings[123:])
    blind.process(samples)
    assert second.status().parameters == whole.status().parameters != blind.status().parameters
    assert model.mean_speeds == pytest.approx(WIND.mean_speeds)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: replace(WIND, drag_areas_m2=[0, 0, 0]), "not all 0"),
        (lambda: replace(WIND, floor_heights_m=[6, 6, 9]), "must rise"),
        (lambda: replace(WIND, spectrum="table"), "both or neither"),
        (lambda: tower(replace(WIND, spectrum="table", table=[(40, 1), (50, 1)])), "no power"),
        (lambda: Windswept(ShearBuilding([1] * 3, [100] * 3), WIND, RATE), "measured input"),
        (lambda: Tracker(tower(), 2 * RATE), "shaped for sampling at 50 Hz"),
        (lambda: Tracker(tower(), RATE, estimator=Ambient()), "remove the wind"),
        (lambda: average_over(print, 1.0, 1.0), "too wide for three points"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
