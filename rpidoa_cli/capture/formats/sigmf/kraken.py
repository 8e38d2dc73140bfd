"""What the collections of KrakenSDR V2 mean beside what SigMF says."""

from dataclasses import replace

from rpidoa_cli.capture.model import Recording, Segment
from rpidoa_cli.capture.storage.json_text import Fields, as_number, number, wrong_field

_CONVERGED = 4
_NO_HEADING = -1
_TRACK = "krakensdr:track"
# A track's seconds count from the start of the recording. Any as large as this are a Unix time instead.
_UNIX_TIME_S = 1e9


def is_uncalibrated(capture: Fields) -> bool:
    """Whether the receiver was still aligning the phases of its channels."""
    return number(capture, "krakensdr:phase_state") not in (None, _CONVERGED)


def corrected(recording: Recording, collection: Fields) -> Recording:
    commands = collection.get("krakensdr:array_commands")
    listed = commands if isinstance(commands, list) else [commands]
    topologies = [text for command in listed if (text := str(command).upper().replace(" ", "")).startswith("TOPOLOGY:")]
    if topologies[-1:] == ["TOPOLOGY:ULA"]:
        recording = replace(recording, segments=tuple(map(_facing_broadside, recording.segments)))
    return replace(recording, heading_track=_heading_track(recording, collection.get(_TRACK) or []))


def _facing_broadside(segment: Segment) -> Segment:
    """Its line's points lie along x, but the receiver's front is the broadside, with the last element to the left."""
    if segment.positions_m is None:
        return segment
    turned = tuple(point and (-point[1], point[0], point[2]) for point in segment.positions_m)
    return replace(segment, positions_m=turned)


def _heading_track(recording: Recording, rows: object) -> tuple[tuple[float, float], ...]:
    if not isinstance(rows, list) or not all(isinstance(row, list) and len(row) >= 4 for row in rows):
        raise wrong_field(_TRACK, rows, "a list of [seconds, latitude, longitude, heading]")
    known = [row for row in rows if row[3] is not None]
    track = sorted(
        (as_number(row[0], f"a time of {_TRACK}"), as_number(row[3], f"a heading of {_TRACK}")) for row in known
    )
    track = [(time_s, heading_deg) for time_s, heading_deg in track if heading_deg != _NO_HEADING]
    if not (track and recording.segments):
        return ()
    first, rate_hz, origin_s = recording.segments[0], recording.sample_rate_hz, 0.0
    if rate_hz is None or (track[0][0] >= _UNIX_TIME_S and first.datetime_ns is None):
        recording.notes.append(f"the times of {_TRACK} cannot be placed, so azimuths ignore the station's turns")
        return ()
    if track[0][0] >= _UNIX_TIME_S and first.datetime_ns is not None:
        origin_s = first.datetime_ns / 1e9 - (first.start + first.lost_before) / rate_hz
    return tuple((time_s - origin_s, heading_deg) for time_s, heading_deg in track)
