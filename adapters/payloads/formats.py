"""The presets, and parsing that raises nothing but `BadPacket`."""

import csv
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from google.protobuf.message import DecodeError

from structwatch.adapters.packets import MAX_PACKET_BYTES, BadPacket
from structwatch.adapters.payloads import cpsens, documents, lines, sparkplug
from structwatch.adapters.payloads.series import Context, Format, Layout, Series


@dataclass(frozen=True)
class Preset:
    layout: Layout
    parse: Callable[[bytes, Context], dict[str, Series]]
    read_metadata: Callable[[bytes], dict[str, Any]] | None = None


PRESETS = {
    preset.layout.format: preset
    for preset in [
        Preset(Layout(format="structwatch"), documents.parse_native),
        Preset(Layout(format="json"), documents.parse_mapped),
        Preset(Layout(format="csv"), lines.parse_csv),
        Preset(Layout(format="csijson", time="time"), documents.parse_csijson),
        Preset(
            Layout(format="openeew", time="device_t", stamp="last", rate="sr"),
            documents.parse_openeew,
        ),
        Preset(Layout(format="cpsens"), cpsens.parse, cpsens.read_metadata),
        Preset(Layout(format="line", time_unit="ns"), lines.parse_line_protocol),
        Preset(Layout(format="senml"), documents.parse_senml),
        Preset(Layout(format="sparkplug", time_unit="ms"), sparkplug.parse, sparkplug.read_birth),
    ]
}


def metadata_topic(format_name: Format, topic: str) -> str:
    """The topic or filter that describes this one. It is its own if no other does."""
    if format_name == "cpsens":
        return re.sub(r"/data$", "/metadata", topic)
    if format_name == "sparkplug":
        return re.sub(r"^([^/]+/[^/]+/[ND])DATA/", r"\1BIRTH/", topic)
    return topic


def is_metadata(format_name: Format, topic: str) -> bool:
    if format_name == "sparkplug":
        return bool(re.match(r"[^/]+/[^/]+/[ND]BIRTH/", topic))
    return format_name == "cpsens" and topic.endswith("/metadata")


@contextmanager
def refusing(payload: bytes, what: str) -> Iterator[None]:
    """Parsers take the shape for granted. This turns any other into a refusal."""
    if len(payload) > MAX_PACKET_BYTES:
        raise BadPacket("too_large", f"{len(payload)} bytes, above {MAX_PACKET_BYTES}")
    wrong_shape = (LookupError, TypeError, AttributeError, RecursionError)
    wrong_bytes = (ValueError, ArithmeticError, struct.error, csv.Error, DecodeError)
    try:
        yield
    except (*wrong_shape, *wrong_bytes) as error:
        raise BadPacket("malformed", f"not valid {what}") from error
