"""Formats that have a maintained reader: TDMS, UFF 58, miniSEED, MAT and NPZ."""

import io
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.cells import TIME_HEADING
from structwatch.adapters.records.source import LONGEST_GAP_S, Block, ChannelTrace, Column, File

_UFF_TIME_RESPONSE = (0, 1)  # "General or unknown", and "time response".
_UFF_ALONG_TIME = (0, 17)  # "Unknown", and "time".
_RATE_NAMES = {"fs", "rate", "sample_rate", "sample_rate_hz", "sampling_rate"}


def read_tdms(file: File) -> Iterator[ChannelTrace]:
    from nptdms import TdmsFile

    groups = TdmsFile.open(_openable(file)).groups()
    channels = [(group, one) for group in groups for one in group.channels() if len(one)]
    uses = Counter(channel.name for _, channel in channels)
    for group, channel in channels:
        stated = channel.properties
        if channel.dtype.kind not in "fiub" or stated.get("wf_xunit_string", "s") != "s":
            continue
        name = channel.name if uses[channel.name] == 1 else f"{group.name}/{channel.name}"
        start_s = None
        if "wf_start_time" in stated:
            since = stated["wf_start_time"] - np.datetime64(0, "s")
            start_s = since / np.timedelta64(1, "s") + stated.get("wf_start_offset", 0.0)
        rate_hz = 1 / stated["wf_increment"] if stated.get("wf_increment") else None
        column = Column(name, stated.get("unit_string", ""))
        yield ChannelTrace(file, column, len(channel), partial(_as_is, channel), rate_hz, start_s)


def read_uff(file: File) -> Iterator[ChannelTrace]:
    from pyuff import UFF

    # pyuff opens by name, which a member of a zip lacks.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "record.uff")
        copy.write_bytes(file.read_bytes())
        reader = UFF(str(copy))
        sets = [reader.read_sets(n) for n, kind in enumerate(reader.get_set_types()) if kind == 58]
    for one in sets:
        is_history = one["func_type"] in _UFF_TIME_RESPONSE and not np.iscomplexobj(one["data"])
        if is_history and one["abscissa_spec_data_type"] in _UFF_ALONG_TIME:
            labels = (one[key].strip() for key in ("id1", "rsp_ent_name"))
            name = next((label for label in labels if label not in ("", "NONE")), "")
            if not name or sum(other["id1"] == one["id1"] for other in sets) > 1:
                name = f"{name} {one['rsp_node']}:{one['rsp_dir']}".strip()
            column = Column(name, one["ordinate_axis_units_lab"].replace("NONE", ""))
            load = partial(_as_is, one["data"])
            rate_hz = _steady_rate(file, one["x"])
            yield ChannelTrace(file, column, len(one["data"]), load, rate_hz, float(one["x"][0]))


def read_miniseed(file: File) -> Iterator[ChannelTrace]:
    from pymseed import MS3TraceList, sourceid2nslc

    for trace in MS3TraceList.from_buffer(file.read_bytes(), unpack_data=True):
        name = ".".join(sourceid2nslc(trace.sourceid))
        segments = sorted(trace, key=lambda segment: segment.starttime)
        rate_hz, start_s = segments[0].samprate, segments[0].starttime_seconds
        if not rate_hz:  # A station's log.
            continue
        parts, length = [], 0
        for segment in segments:
            gap = round((segment.starttime_seconds - start_s) * rate_hz) - length
            if gap > LONGEST_GAP_S * rate_hz or abs(segment.samprate / rate_hz - 1) > 1e-4:
                raise InputError(
                    f"{file}: {name} changes rate or stops for over {LONGEST_GAP_S:g} s "
                    f"after {length / rate_hz:g} s; give each event its own file"
                )
            parts += [
                np.full(max(0, gap), np.nan),
                np.array(segment.np_datasamples[max(0, -gap) :]),
            ]
            length += len(parts[-2]) + len(parts[-1])
        column = Column(name, direction=name[-1:])
        yield ChannelTrace(file, column, length, partial(np.concatenate, parts), rate_hz, start_s)


def read_mat(file: File) -> Iterator[ChannelTrace]:
    from scipy.io import loadmat

    try:
        variables = loadmat(_openable(file))  # type: ignore[arg-type]  # The stubs omit files.
    except NotImplementedError as error:
        raise InputError(f"{file}: is a version 7.3 MAT file; save it with -v7") from error
    return _arrays(file, variables)


def read_npz(file: File) -> Iterator[ChannelTrace]:
    with np.load(_openable(file), allow_pickle=False) as archive:
        return _arrays(file, dict(archive))


def _arrays(file: File, variables: Mapping[str, Any]) -> Iterator[ChannelTrace]:
    """Each vector is a column, and a matrix `a` gives `a1`, `a2`... along its shorter side."""
    vectors, rate_hz, start_s = {}, None, None
    for name, value in variables.items():
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu":
            continue
        array = value.squeeze()
        if array.ndim == 0 and name.casefold() in {*_RATE_NAMES, "dt"}:
            rate_hz = 1 / float(array) if name.casefold() == "dt" else float(array)
        elif array.ndim == 1 and len(array) > 1 and TIME_HEADING.fullmatch(name):
            rate_hz, start_s = _steady_rate(file, array), float(array[0])
        elif array.ndim == 1:
            vectors[name] = array
        elif array.ndim == 2:
            series = array.T if len(array) > len(array.T) else array
            vectors |= {f"{name}{number}": one for number, one in enumerate(series, start=1)}
    for name, vector in vectors.items():
        yield ChannelTrace(
            file, Column(name), len(vector), partial(_as_is, vector), rate_hz, start_s
        )


def _steady_rate(file: File, times: Block) -> float:
    step_s = float(times[-1] - times[0]) / (len(times) - 1)
    if not (abs(np.diff(times) - step_s) < 0.5 * step_s).all():
        raise InputError(f"{file}: its times are not evenly spaced; export it as CSV")
    return 1 / step_s


def _openable(file: File) -> str | io.BytesIO:
    return str(file) if isinstance(file, Path) else io.BytesIO(file.read_bytes())


def _as_is(samples: Any) -> Any:
    return samples
