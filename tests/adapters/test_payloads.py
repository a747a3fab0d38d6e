"""Each format's corners, and that what `sniff` proposes reads what it captured."""

import struct
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from fuzz import targets
from structwatch.adapters.mqtt.topics import wildcard_levels
from structwatch.adapters.payloads.decoder import Decoder
from structwatch.adapters.payloads.formats import PRESETS
from structwatch.adapters.payloads.packets import BadPacket
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.config.source import SourceConfig
from structwatch.daemon.proposal.sniff import CapturedMessage, MessageSurvey
from structwatch.daemon.service.sources import new_decoder
from witnesses import loggers
from witnesses.loggers import protobuf

T = 1_767_225_600
quickly = settings(max_examples=80, derandomize=True, deadline=None)


def decode(name, payload, field, **layout):
    decoder = Decoder("a/data", replace(PRESETS[name].layout, **layout), {"roof": field})
    decoder.metadata["a/metadata"] = {"type": "<f8", "rate_hz": 2.0}
    payload = payload.encode() if isinstance(payload, str) else payload
    return decoder.decode("a/data", payload, T).series["roof"]


@pytest.mark.parametrize(
    ("name", "payload", "field", "layout", "times", "values"),
    [
        ("line", 'm\\ 1,b=y,a=x s="a b,c=1",k\\=z=-3i 5', "x.y.k=z", {"time_unit": "s"}, [5], [-3]),
        ("senml", '[{"bn":"a","bv":1,"t":-2,"v":1},{"v":2}]', "a", {}, [T - 2, T], [2, 3]),
        ("openeew", '{"x":[1,2],"sr":2,"device_t":9}', "x", {}, [8.5, 9], [1, 2]),
        ("json", '{"t":9,"a":{"b":[[1,2],[3,4]]}}', "a.b.1", {"rate": 2}, [9, 9.5], [2, 4]),
        ("json", '{"t":[1,3],"x":[5,"NAN"]}', "x", {}, [1, 3], [5, np.nan]),
        ("json", '{"r":[{"t":"2026-01-01T01:00+01:00","x":1}]}', "x", {"rows": "r"}, [T], [1]),
        ("csv", "x,t\n1,2\n,3", "x", {}, [2, 3], [1, np.nan]),
        ("cpsens", struct.pack("<HHQQd", 20, 1, T, 250_000_000, 7), "data", {}, [T + 0.25], [7]),
        ("cpsens", struct.pack("<HHQQQd", 28, 1, 0, 0, 64, 7), "data", {}, [32], [7]),
        (
            "sparkplug",
            protobuf((2, protobuf((1, b"x"), (3, 2000), (4, 2), (10, 2**32 - 5)))),
            *("x", {}, [2], [-5]),
        ),
    ],
)
def test_a_message_is_read(name, payload, field, layout, times, values):
    series = decode(name, payload, field, **layout)
    np.testing.assert_array_equal([series.times, series.values], [times, values])


@pytest.mark.parametrize(
    ("name", "payload", "reason", "cause"),
    [
        ("json", '{"t":5,"x":1}\n' * 9, "bad_time", "share one stamp"),
        ("json", f'{{"t":{T}000,"x":1}}', "bad_time", "time_unit"),
        ("json", '{"t":5,"y":1}', "unknown_channels", "'y'"),
        ("line", "m x=1", "bad_time", "no time stamp"),
        ("csv", "t,x\n1,2,3", "malformed", "3 cells for 2"),
        ("sparkplug", protobuf((2, protobuf((2, 1), (10, 1)))), "no_metadata", "birth"),
    ],
)
def test_a_refusal_names_its_cause(name, payload, reason, cause):
    with pytest.raises(BadPacket, match=cause) as refusal:
        decode(name, payload, "x")
    assert refusal.value.reason == reason


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"topic": "a/#/b"}, "whole level"),
        ({"time_zone": "Mars"}, "a zone such as"),
        ({"columns": ["t"]}, "not used by the format"),
    ],
)
def test_a_wrong_setting_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        SourceConfig.model_validate({"topic": "a", "format": "json"} | keys)


@pytest.mark.parametrize("name", loggers.FORMATS)
def test_the_proposed_configuration_reads_what_was_captured(name):
    messages = {
        "sparkplug": [loggers.sparkplug_birth("ab")],
        "cpsens": [loggers.cpsens_metadata(each, 50) for each in "ab"],
    }.get(name, [])
    for second in (0, 1, 2, 4):
        times = T + second + np.arange(50) / 50
        messages += loggers.FORMATS[name](times, {"a": np.full(50, 0.5), "b": np.full(50, 1.5)})
    survey = MessageSurvey("#", [CapturedMessage(*message, T) for message in messages])
    (found,) = survey.findings
    assert (found.layout.format, survey.problems) == (name, {})
    assert [(each.samples, each.gaps) for each in found.fields] == [(200, 1)] * 2

    (table,) = tomllib.loads("\n".join(survey.configuration()))["structure"]
    model = {"kind": "shear", "mass": [1.0], "stiffness": [400.0]}
    structure = StructureConfig.model_validate(table | {"model": model})
    assert structure.sample_rate_hz == 50
    decoder, read = new_decoder(structure, *structure.sources), set()
    for message in messages:
        if not decoder.learn(*message):
            read |= {
                (key, *each.values) for key, each in decoder.decode(*message, T).series.items()
            }
    assert sorted(each[1:] for each in read) == [(0.5,) * 50, (1.5,) * 50]


@quickly
@given(st.sampled_from(targets.SEEDS[targets.payloads]), st.data())
def test_a_damaged_message_is_read_or_refused(payload, data):
    at = data.draw(st.integers(0, len(payload)))
    patch = data.draw(st.binary(max_size=4) | st.sampled_from([b"e999", b"null", b"[", b"-"]))
    targets.payloads(payload[:at] + patch + payload[at + data.draw(st.integers(0, 4)) :])


@quickly
@given(st.binary(max_size=60))
def test_any_stamps_are_resampled_to_the_grid(steps):
    targets.resampler(steps)


@quickly
@given(
    st.lists(st.sampled_from("ab+"), min_size=1, max_size=3),
    st.sampled_from(["", "/#"]),
    st.lists(st.sampled_from("ab"), min_size=1, max_size=4),
)
def test_topics_match_as_paho_has_it(levels, tail, topic):
    pair = "/".join(levels) + tail, "/".join(topic)
    assert (wildcard_levels(*pair) is not None) == topic_matches_sub(*pair)
