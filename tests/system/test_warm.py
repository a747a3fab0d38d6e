import os
from pathlib import Path

EXAMPLE = (Path(__file__).parents[2] / "examples/particles.toml").read_text()


def test_warm_takes_what_a_diagnosis_and_a_fit_need_later_and_no_more(structwatch, tmp_path):
    settings = EXAMPLE.replace("baseline_s", 'fit_events = "smc"\nbaseline_s')
    (tmp_path / "site.toml").write_text(settings)
    # numba then prints each kernel that it loads or saves.
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    used = structwatch("warm", tmp_path / "site.toml", env=environment).stdout
    for module in ("/particle_", "/unscented_", "/likelihood_"):
        assert module in used
    for module in ("simulation", "ambient_kernels", "matrices_kernels"):
        assert f"{module}." not in used
