import numpy as np
import pytest

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.daemon.offline.simulate import Scenario, parse_damage
from structwatch.filters import Damage, Tracker


def hut(roof=None, air=None, alarms=None, **model):
    return StructureConfig.model_validate(
        {
            "name": "hut",
            "sample_rate_hz": 100,
            "model": {"mass": [1.0, 1.0], "stiffness": [900.0, 600.0], **model},
            "alarms": alarms or {},
            "channel": [
                *([] if air is None else [{"name": "air", "quantity": "temperature", **air}]),
                {"name": "roof", "floor": 2, "noise": 0.02, **(roof or {})},
                {"name": "ground", "floor": 0},
            ],
        }
    )


def record(structure, **options):
    return Scenario(structure, **options).record(noise=0.02, level=0.5, seed=1)


def test_the_loggers_units_do_not_change_the_estimates():
    plain, odd = hut(), hut({"unit": "gal", "scale": 0.5, "sign": -1, "noise": 2.0})
    samples = record(plain, seconds=10)
    odd_samples = samples * [-200, 1]
    np.testing.assert_allclose(record(odd, seconds=10), odd_samples)

    expected, actual = Monitor(plain), Monitor(odd)
    expected.process(samples)
    actual.process(odd_samples)
    for name, estimate in expected.status().parameters.items():
        assert actual.status().parameters[name].mean == pytest.approx(estimate.mean, rel=1e-6)


@pytest.mark.parametrize(
    ("air", "at_20_c", "at_minus_5_c"),
    [
        ({}, 20, -5),
        ({"unit": "C", "floor": 2}, 20, -5),
        ({"unit": "K", "scale": 0.01}, 29315, 26815),
        ({"unit": "degF"}, 68, 23),
    ],
)
def test_a_temperature_reaches_the_tracker_in_celsius(monkeypatch, air, at_20_c, at_minus_5_c):
    structure, taken = hut(air=air), []
    samples = record(structure, seconds=0.03)
    assert structure.channel_names == ("roof", "ground", "air")
    np.testing.assert_allclose(samples[:, 2], at_20_c)

    samples[1:, 2] = np.nan, at_minus_5_c
    monkeypatch.setattr(
        Tracker,
        "process",
        lambda _, motion, temperature_c, **__: taken.extend([motion, temperature_c]),
    )
    Monitor(structure).process(samples)
    np.testing.assert_array_equal(taken[0], record(hut(), seconds=0.03))
    np.testing.assert_allclose(taken[1], [20, np.nan, -5])


@pytest.mark.parametrize(
    ("alarms", "storeys"),
    [
        ({"drift_limit_m": [1, 1e-4]}, {"storey2"}),
        ({"acceleration_limit_m_s2": 0.1}, {"storey1", "storey2"}),
    ],
)
def test_a_limit_is_for_all_storeys_or_for_each(alarms, storeys):
    raised = Monitor(hut(alarms=alarms)).process(record(hut(), seconds=10))
    assert {alarm.location for alarm in raised if alarm.kind == "limit_exceeded"} == storeys


def test_springs_and_priors_reach_the_model():
    structure = hut(
        spring=[
            {"kind": "bouc-wen", "storey": 1, "beta": 3.0, "gamma": 2.0, "n": 1.5, "alpha": 0.1},
            {"kind": "duffing", "storey": 2, "cubic": 7.0},
        ],
        parameter={"k2": {"value": 700.0, "fixed": True}, "drag": {"value": 0.25}},
    )
    parameters = {each.name: each for each in Monitor(structure).model.parameters}
    expected = {"beta1": 3, "gamma1": 2, "n1": 1.5, "alpha1": 0.1, "cubic2": 7, "k2": 700}
    assert {name: parameters[name].value for name in expected} == expected
    assert parameters["k2"].fixed
    assert parameters["drag"].value == 0.25


def test_a_prior_that_the_model_refuses_is_bad_input():
    with pytest.raises(InputError, match=r'structure\["hut"\]\.model: k1 must be above 0'):
        Monitor(hut(parameter={"k1": {"value": -1.0}}))


def test_an_estimator_that_does_not_suit_is_blamed_rather_than_the_model():
    structure = hut()
    unsuitable = structure.estimator.model_copy(update={"kind": "kf"})
    with pytest.raises(InputError, match=r'structure\["hut"\]\.estimator: '):
        Monitor(structure.model_copy(update={"estimator": unsuitable}))


def test_a_slip_in_units_is_refused_rather_than_integrated_for_ever():
    with pytest.raises(InputError, match="check that mass is in kg"):
        Monitor(hut(mass=[1e-6, 1e-6]))


@pytest.mark.parametrize(
    ("text", "damage"),
    [
        ("k1=-20%@30", Damage("k1", 30, 720)),
        ("k2 = +50% @ 0.5", Damage("k2", 0.5, 900)),
        ("cubic2=-5e11@0", Damage("cubic2", 0, -5e11)),
    ],
)
def test_damage_is_a_change_or_a_new_value(text, damage):
    assert parse_damage(text, Monitor(hut()).model, seconds=60) == damage


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k1=20%@30", "write a signed change"),
        ("k1=-20%", "write a signed change"),
        ("K1=-20%@30", 'did you mean "k1"'),
        ("k1=-20%@60", "the record ends at 60 s"),
        ("k1=-100%@30", "k1 must stay above 0"),
        ("k1=1e999@30", "too large"),
        ("cubic1=+20%@30", "a percentage changes nothing"),
    ],
)
def test_damage_that_cannot_be_meant_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_damage(text, Monitor(hut()).model, seconds=60)


def test_a_ground_motion_drives_the_simulation(tmp_path):
    path = tmp_path / "motion.csv"
    ground = np.sin(np.arange(300) / 10) * np.hanning(300)
    np.savetxt(path, ground, header="ground", comments="")
    samples = Scenario(hut(), input_record=path).record(noise=0, level=0, seed=0)
    np.testing.assert_allclose(samples[:, 1], ground, atol=1e-3)
    assert len(record(hut(), input_record=path, seconds=5)) == 500

    path.write_text("ground\n1\nNaN\n1\n")
    with pytest.raises(InputError, match=r"a sample is missing 0\.01 s in"):
        Scenario(hut(), input_record=path)
