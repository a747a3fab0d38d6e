"""Messages as loggers write them, built without the code under test.

Each function takes times and samples by name, and gives pairs of a topic and a payload.
"""

import json
import struct
from datetime import UTC, datetime, timedelta


def rate_of(times):
    return round((len(times) - 1) / (times[-1] - times[0]), 2)


def rows_of(times, channels):
    columns = (samples.tolist() for samples in channels.values())
    for t, *values in zip(times.tolist(), *columns, strict=True):
        yield t, dict(zip(channels, values, strict=True))


def as_json(topic, document):
    return topic, json.dumps(document).encode()


def native(times, channels):
    arrays = {name: samples.tolist() for name, samples in channels.items()}
    return [as_json("structwatch/structwatch/samples", {"t": times[0], "channels": arrays})]


def esp32(times, channels):
    """Uptime in milliseconds."""
    rows = [{"t": round(t % 1e5 * 1000), **row} for t, row in rows_of(times, channels)]
    return [("json/esp32", "\n".join(map(json.dumps, rows)).encode())]


def csv(times, channels):
    lines = [";".join(map(str, [t, *row.values()])) for t, row in rows_of(times, channels)]
    return [("csv/logger", "\r\n".join(lines).replace(".", ",").encode())]


def csijson(times, channels):
    """On the clock of Tokyo."""
    data = [
        {
            "time": f"{datetime.fromtimestamp(t, UTC) + timedelta(hours=9):%Y-%m-%dT%H:%M:%S.%f}",
            "vals": list(row.values()),
        }
        for t, row in rows_of(times, channels)
    ]
    head = {"signature": 1, "fields": [{"name": name, "type": "xsd:float"} for name in channels]}
    return [as_json("csijson/Acc/cj", {"head": head, "data": data})]


def openeew(times, channels):
    head = {"sr": rate_of(times), "device_t": times[-1]}
    return [
        as_json(f"openeew/{name}", head | {"traces": {"x": samples.tolist()}})
        for name, samples in channels.items()
    ]


def cpsens(times, channels):
    header = struct.pack("<HHQQQ", 28, 1, int(times[0]), round(times[0] % 1 * 1e9), 0)
    return [
        (f"cpsens/{name}/data", header + samples.astype("<f4").tobytes())
        for name, samples in channels.items()
    ]


def cpsens_metadata(name, rate):
    chain = [{"Sampling": 4 * rate}, {"Sampling": rate}]
    return as_json(f"cpsens/{name}/metadata", {"Data": {"Type": "float"}, "Analysis chain": chain})


def line(times, channels):
    lines = [
        f"accel,sensor={name} x={value} {round(t * 1e9)}"
        for t, row in rows_of(times, channels)
        for name, value in row.items()
    ]
    return [("line/telegraf", "\n".join(lines).encode())]


def senml(times, channels):
    pack = [
        {"n": name, "t": t - times[0], "v": value}
        for t, row in rows_of(times, channels)
        for name, value in row.items()
    ]
    pack[0] |= {"bn": "hut:", "bt": times[0]}
    return [as_json("senml/hut", pack)]


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def protobuf(*fields):
    """From pairs of a field's number and an integer or bytes."""
    return b"".join(
        varint(number << 3) + varint(value)
        if isinstance(value, int)
        else varint(number << 3 | 2) + varint(len(value)) + value
        for number, value in fields
    )


def sparkplug(times, channels):
    """Arrays of float32 that only the birth message names and types."""
    metrics = [
        (2, protobuf((2, alias), (16, samples.astype("<f4").tobytes())))
        for alias, samples in enumerate(channels.values())
    ]
    return [("spBv1.0/site/DDATA/node/hut", protobuf((1, round(times[0] * 1000)), *metrics))]


def sparkplug_birth(names):
    metrics = [
        (2, protobuf((1, name.encode()), (2, alias), (4, 30))) for alias, name in enumerate(names)
    ]
    return "spBv1.0/site/DBIRTH/node/hut", protobuf(*metrics)


FORMATS = {
    "structwatch": native,
    "json": esp32,
    **{each.__name__: each for each in (csv, csijson, openeew, cpsens, line, senml, sparkplug)},
}
