import numpy as np
import pytest

from structwatch.daemon.fitting.result import Fit


@pytest.mark.parametrize(
    ("diagnostics", "expected"),
    [
        ({"converged": True, "rough_model": False, "spread_ratio": 0.9}, []),
        ({"converged": False}, ["did not converge"]),
        ({"rough_model": True, "spread_ratio": 0.05}, ["leaves a pattern", "too small"]),
    ],
)
def test_a_doubtful_fit_says_why(diagnostics, expected):
    empty = {"parameters": {}, "draws": {}, "weights": np.ones(0)}
    fit = Fit(name="pier", method="advi", samples=1, diagnostics=diagnostics, **empty)
    for warning, words in zip(fit.warnings, expected, strict=True):
        assert words in warning
