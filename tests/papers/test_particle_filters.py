import numpy as np

from papers import marginalised, particle_paper


def test_the_bootstrap_filter_collapses_where_the_marginalised_one_learns():
    assert max(marginalised.identify("pf", seed=0)[1]) < 1e-6
    errors = np.abs(marginalised.identify("mpf_ekf2", seed=0)[0])
    assert errors[:3].mean() < 0.02
    assert errors[3:6].mean() < 0.2


def test_the_ekf_loses_the_lorenz_system_and_the_particles_do_not():
    ekf, particles = particle_paper.compare(particle_paper.lorenz, runs=3).mean(axis=-1)
    assert ekf[1] < 0.6 and particles[1] > 0.9
    assert particles[0] < ekf[0]
