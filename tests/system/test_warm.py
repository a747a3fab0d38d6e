import os
import subprocess
import sys
from pathlib import Path

EXAMPLE = (Path(__file__).parents[2] / "examples/particles.toml").read_text()


def test_warm_takes_what_a_diagnosis_and_a_fit_need_later_and_no_more(structwatch, tmp_path):
    settings = EXAMPLE.replace("baseline_s", 'fit_events = "smc"\nbaseline_s')
    (tmp_path / "site.toml").write_text(settings)
    # numba then prints each kernel that it loads or saves.
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    used = structwatch("warm", tmp_path / "site.toml", env=environment).stdout
    for module in ("/particles_", "/unscented_kernels.", "/likelihood_kernels."):
        assert module in used
    # A cache file's path ends in FOLDER_HASH/MODULE.FUNCTION.
    for module in ("simulation.", "/ambient_", "/matrices_kernels."):
        assert module not in used


WHOLE_STORY = """
from numba.core import event
from structwatch.filters import Damage, ShearBuilding, Tracker, simulate

building = ShearBuilding([1e5] * 2, [1e8] * 2)
record = simulate(building, 100, 30, damage=[Damage("k2", at_s=22, value=0.7e8)])
tracker = Tracker(building, 100, baseline_s=5, drift_limit_m=1.0, acceleration_limit_m_s2=99.0)
tracker.warm_up()
with event.install_recorder("numba:compiler_lock") as waits:
    alarms = tracker.process(record)
    tracker.status()
print([alarm.kind for alarm in alarms], len(waits.buffer))
"""


def test_after_warming_up_no_step_on_the_way_to_an_alarm_waits_for_the_compiler():
    said = subprocess.check_output([sys.executable, "-c", WHOLE_STORY], text=True)
    assert said.strip() == "['stiffness_loss'] 0"
