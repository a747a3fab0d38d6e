import pytest

from structwatch.daemon.config import load_config
from structwatch.daemon.config.identity import describe_model

CONFIG = """
[[structure]]
name = "hut"
sample_rate_hz = 100.0
model = {{ kind = "shear", mass = [1e3], stiffness = [1e6] }}
estimator = {{ kind = "{kind}" {more} }}
channel = [{{ name = "ground", floor = 0 }}, {{ name = "roof", floor = 1 }}]
"""


@pytest.mark.parametrize("kind", ["pf", "ukf_gm"])
def test_threads_reach_the_estimator_and_keep_the_stored_state(tmp_path, kind):
    def structure(more):
        path = tmp_path / "hut.toml"
        path.write_text(CONFIG.format(kind=kind, more=more))
        return load_config(path).structures[0]

    plain, threaded = structure(""), structure(", threads = 2")
    assert (plain.recipe().threads, threaded.recipe().threads) == (1, 2)
    assert describe_model(threaded) == describe_model(plain)
