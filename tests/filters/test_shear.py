import numpy as np
import pytest
from scipy.integrate import solve_ivp

from structwatch.filters import BoucWen, Channel, Damage, Duffing, Prior, ShearBuilding, simulate


def test_frequencies_of_a_uniform_building_match_the_closed_form():
    n, omega = 7, np.sqrt(1e8 / 1e5)
    frequencies, damping = ShearBuilding([1e5] * n, [1e8] * n, 0.03).modes()
    exact = 2 * omega * np.sin((2 * np.arange(n) + 1) * np.pi / (4 * n + 2)) / (2 * np.pi)
    np.testing.assert_allclose(frequencies, exact)
    np.testing.assert_allclose(damping, 0.027 * exact / exact[0] + 0.003 * exact[0] / exact)


def test_every_spring_input_and_sensor_against_scipy_in_floor_coordinates():
    mass, k = np.array([2.0, 1.5, 1.0]), np.array([900.0, 700.0, 500.0])
    channels = [
        Channel("roof", 3),
        Channel("ground", 0),
        Channel("v", 2, "velocity"),
        Channel("shaker", 2, "force"),
        Channel("x", 3, "displacement"),
        Channel("d", 2, "drift"),
        Channel("middle", 2),
    ]
    springs = {1: BoucWen(300, -100, n=1.5, alpha=0.2), 3: Duffing(4e6)}
    model = ShearBuilding(mass, k, springs=springs, channels=channels)
    c, drag = model.values[3:6], model.values[9]

    def inputs(t):
        return np.sin(np.pi * t / 4) ** 2 * np.array([3 * np.sin(9 * t), 5 * np.sin(23 * t)])

    def accelerations(t, state):
        d, v = np.diff(state[:3], prepend=0), np.diff(state[3:6], prepend=0)
        shear = k * d + c * v + [0.8 * k[0] * (state[6] - d[0]), 0, 4e6 * d[2] ** 3]
        return (np.diff(shear, append=0) + np.array([0, inputs(t)[1], 0])) / mass - drag * state[
            3:6
        ]

    def rates(t, state):
        v, r = state[3], state[6]
        hysteresis = v - 300 * abs(v) * abs(r) ** 0.5 * r + 100 * v * abs(r) ** 1.5
        return [*state[3:6], *(accelerations(t, state) - inputs(t)[0]), hysteresis]

    times = np.arange(1, 401) / 100
    states = solve_ivp(rates, (0, 4), np.zeros(7), t_eval=times, rtol=1e-9, atol=1e-12).y
    floors = np.array([accelerations(t, state) for t, state in zip(times, states.T, strict=True)])
    ground, force = inputs(times)
    exact = np.column_stack(
        [floors[:, 2], ground, states[4], force, states[2], states[1] - states[0], floors[:, 1]]
    )
    record = simulate(model, 100, 4, noise=0, inputs=inputs(times).T)
    np.testing.assert_allclose(record / exact.std(axis=0), exact / exact.std(axis=0), atol=3e-3)


def test_damage_changes_the_record_from_its_time_on():
    model = ShearBuilding([1.0], [400.0])
    healthy = simulate(model, 100, 4, noise=0)
    damaged = simulate(model, 100, 4, noise=0, damage=[Damage("k1", 2.0, 200.0)])
    assert np.flatnonzero(healthy[:, 1] != damaged[:, 1])[0] == 200


def test_priors_fix_free_and_move_parameters():
    priors = {"k1": Prior(value=50, std=5), "c1": Prior(fixed=True), "cubic1": Prior(std=1e4)}
    k, c, cubic, _ = ShearBuilding([1], [100], priors=priors).parameters
    assert (k.value, k.spread) == (50, pytest.approx(0.1, rel=0.01))
    assert c.fixed
    assert (cubic.fixed, cubic.spread) == (False, 1e4)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"mass": [1, 0]}, "mass"),
        ({"stiffness": [1]}, "2 masses but 1"),
        ({"stiffness": [1, np.nan]}, "stiffness"),
        ({"damping_ratio": 0}, "damping_ratio"),
        ({"springs": {3: Duffing(1)}}, "storey 3"),
        ({"springs": {1: Duffing(0)}}, "cubic1 is 0"),
        ({"springs": {1: BoucWen(1, 1, n=0.5)}}, "n >= 1"),
        ({"springs": {1: BoucWen(-1, 1)}}, "beta1"),
        ({"priors": {"k3": Prior()}}, "no parameter k3"),
        ({"priors": {"k1": Prior(std=0)}}, "std of k1"),
        ({"channels": [Channel("g", 0)]}, "motion of a floor"),
        ({"channels": [Channel("a", 1), Channel("a", 2)]}, "named a"),
        ({"channels": [Channel("a", 3)]}, "from 0 to 2"),
    ],
)
def test_refusals_name_the_cause(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        ShearBuilding(**{"mass": [1, 1], "stiffness": [9, 9]} | changes)
