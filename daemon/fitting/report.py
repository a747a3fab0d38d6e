"""Gathers a fit into the data that its report's script draws."""

import numpy as np

from structwatch.adapters.web.pages import report_page
from structwatch.daemon.fitting.result import Fit, FittedOutlook
from structwatch.filters.arrays import Floats

_BINS = 30
# A lone draw far out would put all the others in one bin.
_TAIL = 0.001


def fit_report(fit: Fit) -> str:
    basis = f"Fitted by {fit.method} to {fit.samples} {'ages' if fit.outlook else 'samples'}"
    headline, *reasons = [*fit.outlook.sentences(), f"{basis}."] if fit.outlook else [basis]
    return report_page(
        fit.name,
        state="warning" if fit.warnings else "unknown",
        headline=headline,
        reasons=[*fit.warnings, *reasons],
        data={
            "fit": fit.as_json(),
            "marginals": [_marginal(name, fit.draws[name], fit.weights) for name in fit.parameters],
            "forecast": _forecast(fit.outlook) if fit.outlook else None,
        },
        page="fit",
    )


def _marginal(name: str, draws: Floats, weights: Floats) -> dict[str, object]:
    least, low, high, most = np.quantile(
        draws, [_TAIL, 0.05, 0.95, 1 - _TAIL], weights=weights, method="inverted_cdf"
    ).tolist()
    shares, edges = np.histogram(draws, _BINS, range=(least, most), weights=weights)
    return {
        "name": name,
        "low": low,
        "high": high,
        "edges": edges.tolist(),
        "shares": shares.round(5).tolist(),
    }


def _forecast(outlook: FittedOutlook) -> dict[str, object]:
    return {
        "ages": outlook.ages.tolist(),
        **dict(zip(("low", "median", "high"), outlook.damage.T.tolist(), strict=True)),
        "limit": outlook.limit,
        "read_at": outlook.read_at.repeat(outlook.readings.shape[1]).tolist(),
        "readings": outlook.readings.ravel().tolist(),
    }
