"""Channel folders as the antennas of one capture, lined up by their sample indices."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import reduce
from pathlib import Path
from typing import NamedTuple

from rpidoa_cli.capture.arrays.layouts import EndToEnd, side_by_side
from rpidoa_cli.capture.arrays.real_values import interleaved_layout
from rpidoa_cli.capture.formats.digital_rf import tree
from rpidoa_cli.capture.formats.digital_rf.channel import Channel, open_channel
from rpidoa_cli.capture.formats.digital_rf.tuning import Tuning, is_same_frequency, read_tunings
from rpidoa_cli.capture.model import Recording, Samples, Segment
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.datatypes import datatype_name
from rpidoa_cli.errors import RpidoaError


class _Stretch(NamedTuple):
    """Sample indices without a gap or a retune."""

    first: int
    end: int
    frequency_hz: float | None


def open_channels(folders: Sequence[Path], *, are_chosen: bool, real: bool) -> Recording:
    """`are_chosen` says that the user named each, and so their order too."""
    notes: list[str] = []
    files = tree.files_of(folders)
    channels = [open_channel(folder, notes, real=real) for folder in folders]
    names = ",".join(folder.name for folder in folders[:20]) + ",..." * (len(folders) > 20)
    choose = "Name only the channel folders of one array" if are_chosen else f"Choose with --dataset among {names}"
    if len(channels) > 1 and not are_chosen:
        if any(channel.subchannels > 1 for channel in channels):
            raise RpidoaError("it has several channel folders, and not each is one antenna", choose)
        notes.append(f"taking the channel folders {names} as the antennas, in this order; --dataset overrides that")
    _agree(channels, "sample rate", lambda channel: float(channel.rate_hz), choose)
    _agree(channels, "datatype", lambda channel: datatype_name(channel.component, real=real), choose)
    rate_hz = channels[0].rate_hz
    tuned = (_tuned(each.spans, read_tunings(each.rows.folder, rate_hz, notes)) for each in channels)
    stretches = reduce(_common, tuned)
    if not stretches:
        raise RpidoaError("its channel folders have no samples of the same time and centre frequency", choose)
    parts = [_samples(channel, stretches, real) for channel in channels]
    if parts[0].snapshots < (most := max(sum(map(len, channel.spans)) for channel in channels)):
        notes.append(
            f"reading the {parts[0].snapshots:,} snapshots that all channel folders have at one centre frequency; "
            f"the longest has {most:,}"
        )
    return Recording(
        format="Digital RF",
        samples=parts[0] if len(parts) == 1 else side_by_side(parts),
        segments=tuple(_segments(stretches, rate_hz)),
        sample_rate_hz=float(rate_hz),
        is_real=real,
        files=files,
        notes=notes,
    )


def _agree(channels: list[Channel], what: str, value: Callable[[Channel], object], remedy: str) -> None:
    for channel in channels:
        if value(channel) != value(channels[0]):
            found = ", but ".join(f"{each.rows.folder.name} has {value(each)}" for each in (channels[0], channel))
            raise RpidoaError(f"its channel folders disagree on their {what}: {found}", remedy)


def _tuned(spans: list[range], tunings: list[Tuning]) -> list[_Stretch]:
    ends = [*(tuning.first for tuning in tunings[1:]), spans[-1].stop]
    settings = [_Stretch(first, end, frequency_hz) for (first, frequency_hz), end in zip(tunings, ends, strict=True)]
    return _common([_Stretch(span.start, span.stop, None) for span in spans], settings)


def _common(ours: list[_Stretch], theirs: list[_Stretch]) -> list[_Stretch]:
    """Where both have samples, and are not tuned apart."""
    common = []
    our_at = their_at = 0
    while our_at < len(ours) and their_at < len(theirs):
        our, their = ours[our_at], theirs[their_at]
        first, end = max(our.first, their.first), min(our.end, their.end)
        our_hz, their_hz = our.frequency_hz, their.frequency_hz
        if first < end and (our_hz is None or their_hz is None or is_same_frequency(our_hz, their_hz)):
            common.append(_Stretch(first, end, our_hz or their_hz))
        our_at, their_at = our_at + (our.end == end), their_at + (their.end == end)
    limits.check_stretches(len(common))
    return common


def _samples(channel: Channel, stretches: list[_Stretch], real: bool) -> Samples:
    rows, component, subchannels = channel.rows, channel.component, channel.subchannels
    layout = interleaved_layout(real)
    return EndToEnd(
        [layout(rows, component, subchannels, end - first, first * rows.row_bytes) for first, end, _ in stretches]
    )


def _segments(stretches: list[_Stretch], rate_hz: Fraction) -> Iterator[Segment]:
    start = 0
    for first, end, frequency_hz in stretches:
        yield Segment(
            start=start,
            count=end - first,
            lost_before=first - stretches[0].first - start,
            frequency_hz=frequency_hz,
            datetime_ns=round(first * 10**9 / rate_hz),
        )
        start += end - first
