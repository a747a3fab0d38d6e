"""Models made of equations, in a tracker."""

import numpy as np
import pytest

from structwatch.filters import (
    Damage,
    Equations,
    Filter,
    Output,
    Prior,
    Tracker,
    Variable,
    simulate,
)

RATE = 50


def hanging_mass(k=100.0, noise=1e-3):
    """Gravity gives it a mean, which a high-pass would lose."""
    return Equations(
        states={
            "y": Variable("v", initial=0.1, std=0.1),
            "v": Variable("9.81 + push - k * y - c * v", std=0.5, noise=1e-3),
        },
        outputs={"sag": Output("y", noise), "speed": Output("v", 1e-2)},
        parameters={"k": Prior(value=k), "c": Prior(value=1.0)},
        inputs=["push"],
        stiffnesses=["k"],
    )


def record(*damage, seed=0):
    return simulate(hanging_mass(), RATE, 90, level=2.0, damage=damage, seed=seed)


def tracker(**options):
    return Tracker(hanging_mass(k=130.0, **options), RATE, baseline_s=15)


def raised(alarms):
    return [(alarm.kind, alarm.location) for alarm in alarms if alarm.end_s is None]


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_system_is_identified_and_raises_nothing(seed):
    watching = tracker()
    assert watching.process(record(seed=seed)) == []
    status = watching.status()
    assert status.phase == "monitoring"
    assert status.parameters["k"].mean == pytest.approx(100.0, rel=0.005)
    assert status.global_residual.recent_mean == pytest.approx(2.0, rel=0.2)


def test_the_first_samples_are_filtered_as_in_the_textbook():
    samples, watching = record()[:20], tracker()
    watching.process(samples)
    textbook = Filter(hanging_mass(k=130.0), RATE).run(samples)
    assert watching.status().parameters["k"].mean == pytest.approx(textbook.mean["k"][-1])


@pytest.mark.parametrize("seed", range(3))
def test_the_fall_of_a_named_parameter_is_a_stiffness_loss(seed):
    watching = tracker()
    alarms = watching.process(record(Damage("k", 50, 80.0), seed=seed))
    assert raised(alarms) == [("stiffness_loss", "k")]
    assert 50 < alarms[0].start_s < 65
    assert watching.status().losses["k"].share == pytest.approx(0.2, abs=0.01)


def test_a_sensor_that_grows_noisy_is_a_mismatch_at_that_channel():
    samples = record()
    samples[50 * RATE :, 2] += np.random.default_rng(0).normal(0.0, 0.05, 40 * RATE)
    assert raised(tracker().process(samples)) == [("model_mismatch", "speed")]


@pytest.mark.parametrize("column", range(3))
def test_a_wrong_gain_is_no_loss_and_leaves_no_trace(column):
    samples, watching = simulate(hanging_mass(), RATE, 140, level=2.0), tracker()
    samples[40 * RATE : 70 * RATE, column] *= 0.5
    assert [kind for kind, _ in raised(watching.process(samples))] == ["model_mismatch"]
    assert watching.status().alarms == ()
    assert watching.status().parameters["k"].mean == pytest.approx(100.0, rel=0.005)


def test_an_error_code_in_an_input_leaves_no_trace():
    samples, watching = simulate(hanging_mass(), RATE, 140, level=2.0), tracker()
    samples[40 * RATE, 0] = -9999.0
    assert ("stiffness_loss", "k") not in raised(watching.process(samples))
    assert watching.status().alarms == ()
    assert watching.status().parameters["k"].mean == pytest.approx(100.0, rel=0.005)


def test_a_model_that_never_fitted_is_a_mismatch():
    assert raised(tracker(noise=1e-4).process(record())) == [("model_mismatch", "sag")]


@pytest.mark.parametrize(
    ("column", "value"), [(0, np.nan), (0, 1e30), (1, np.nan), (1, 0.123), (2, np.inf)]
)
def test_a_faulty_sensor_is_left_out_until_it_recovers(column, value):
    samples, watching = record(), tracker()
    samples[40 * RATE : 50 * RATE, column] = value
    alarms = watching.process(samples)
    assert raised(alarms) == [("sensor_fault", hanging_mass().channels[column].name)]
    assert watching.status().alarms == ()
    assert watching.status().parameters["k"].mean == pytest.approx(100.0, rel=0.005)


def test_an_input_may_step_and_stand_still():
    steps = np.repeat([0.0, 3.0, 0.0, -2.0] * 2, 8 * RATE)[:, None]
    watching = tracker()
    assert watching.process(simulate(hanging_mass(), RATE, 64, inputs=steps)) == []
    assert watching.status().judged_s > 20


def test_neither_blocks_nor_a_checkpoint_change_the_result():
    samples, whole, cut = record(Damage("k", 50, 80.0)), tracker(), tracker()
    samples[995:1003, 0] = np.nan
    whole.process(samples)
    for block in np.split(samples, [7, 999, 1000, 2611]):
        saved, cut = cut.save(), tracker()
        cut.restore(saved)
        cut.process(block)
    assert cut.status() == whole.status()


def test_a_map_without_input_or_parameters_recovers_from_a_breakdown():
    model = Equations(
        {"x": Variable("sqrt(x) + 2", initial=4.0, std=0.1, noise=0.1)},
        {"reading": Output("x", 0.05)},
        method="discrete",
    )
    samples, watching = simulate(model, 1.0, 800), Tracker(model, 1.0)
    assert samples.mean() == pytest.approx(4.0, abs=0.05)
    samples[300:306] -= 50.0
    assert ("estimator_failed", "") in raised(watching.process(samples))
    assert watching.status().alarms == ()
    assert watching.status().global_residual.recent_mean == pytest.approx(1.0, rel=0.3)


def test_an_output_without_noise_is_refused():
    with pytest.raises(ValueError, match="output sag needs a noise"):
        tracker(noise=None)
