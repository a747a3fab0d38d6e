"""The words around a verdict. Whatever else was found, they never change it."""

from dataclasses import replace
from typing import get_args, get_type_hints

import pytest

from structwatch.daemon.cli.replay_summary import print_summary
from structwatch.daemon.demo import building
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.daemon.offline.conclusion import conclude
from structwatch.daemon.offline.replay import Findings
from structwatch.filters.alarm_kinds import ALARM_KINDS, KindOfAlarm
from structwatch.filters.status import Alarm, Residual, StiffnessLoss

(STRUCTURE,) = building.configuration().structures
HIGH = Residual(recent_mean=500.0, recent_peak=500.0, overall_mean=500.0)
LIKELY = StiffnessLoss(share=0.2, probability=0.9)
GREEN = "\x1b[1;32m", "\x1b[32m"


@pytest.fixture(scope="module")
def monitor():
    return Monitor(STRUCTURE)


def alarm(kind, location="", end_s=None, zone=()):
    return Alarm(kind=kind, location=location, start_s=1, end_s=end_s, message="Look.", zone=zone)


def findings(monitor, verdict, alarms=(), **changes):
    firing = tuple(each for each in alarms if each.end_s is None)
    usual = {"phase": "monitoring", "filter_trusted": True, "judged_s": 12.5, "alarms": firing}
    status = replace(monitor.status(), verdict=verdict, verdict_reason="Why.", **usual | changes)
    return Findings("tower", status, list(alarms), [])


@pytest.mark.parametrize(
    ("verdict", "alarms", "changes", "state", "doubt"),
    [
        ("no_damage", [], {}, "healthy", None),
        ("not_judged", [], {}, "unknown", None),
        ("not_judged", [alarm("softening")], {}, "warning", "had not passed"),
        ("not_judged", [alarm("model_mismatch")], {}, "warning", "still firing: model_mismatch."),
        ("no_damage", [alarm("softening", end_s=2)], {}, "warning", "that cleared"),
        (
            "no_damage",
            [alarm("stiffness_loss", end_s=2)],
            {},
            "warning",
            "cleared: stiffness_loss.",
        ),
        ("no_damage", [alarm("sensor_fault", "roof")], {}, "warning", "meanwhile: roof"),
        ("no_damage", [], {"model_fits": False}, "warning", "does not have the measured modes"),
        ("no_damage", [], {"overall_loss": LIKELY}, "warning", "the structure as a whole"),
        ("no_damage", [], {"global_residual": HIGH}, "warning", "residuals are 100.0 times"),
        ("no_damage", [], {"global_residual": HIGH, "filter_trusted": False}, "healthy", None),
        ("damage", [alarm("stiffness_loss")], {"losses": {"storey1": LIKELY}}, "alarm", None),
    ],
)
def test_doubts_stand_beside_the_verdict_and_only_health_is_green(
    monitor, capsys, monkeypatch, verdict, alarms, changes, state, doubt
):
    found = findings(monitor, verdict, alarms, **changes)
    conclusion = conclude(found, STRUCTURE)
    assert conclusion.state == state
    assert [doubt in line for line in conclusion.doubts] == ([True] if doubt else [])

    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    print_summary(found, STRUCTURE, monitor.model)
    printed = capsys.readouterr().out
    assert any(code in printed for code in GREEN) == (state == "healthy")
    assert f"Verdict: {verdict.replace('_', ' ')}. Why.\nJudged: 12.5 s" in printed
    assert ("high residuals are expected" in printed) == ("filter_trusted" in changes)
    assert not doubt or doubt in printed


def test_the_headline_names_what_still_stands(monitor):
    alarms = [
        alarm("stiffness_loss", "storey1", end_s=2),
        alarm("limit_exceeded", "storey2", end_s=2),
        alarm("stiffness_loss", "storey4", zone=("storey4", "storey5")),
    ]
    found = findings(monitor, "damage", alarms, losses={"storey5": LIKELY})
    conclusion = conclude(found, STRUCTURE)
    assert conclusion.headline == "Inspect storey2, storey4"
    assert conclusion.doubts == ["These alarms came and cleared: stiffness_loss at storey1."]


@pytest.mark.parametrize("end_s", [None, 2])
@pytest.mark.parametrize("location", ["", "storey2"])
@pytest.mark.parametrize("rests_on_baseline", [False, True])
@pytest.mark.parametrize("means_damage", get_args(get_type_hints(KindOfAlarm)["means_damage"]))
def test_a_new_kind_of_alarm_never_leaves_the_plain_headline(
    monitor, monkeypatch, means_damage, rests_on_baseline, location, end_s
):
    kind = KindOfAlarm("Scour", "warning", means_damage, rests_on_baseline=rests_on_baseline)
    monkeypatch.setitem(ALARM_KINDS, "scour", kind)
    found = findings(monitor, "no_damage", [alarm("scour", location, end_s)])
    conclusion = conclude(found, STRUCTURE)
    assert conclusion.headline == "No damage was detected, but there are doubts"
    assert conclusion.state == "warning"
    assert ["scour" in line for line in conclusion.doubts] == [True]
