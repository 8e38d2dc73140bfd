"""What the tracker is told of some transmissions."""

from typing import NamedTuple

from rpidoa_cli.array_types import Integers, Number


class Detections(NamedTuple):
    """Arrays over transmissions, or one row of them. Angles have an axis for the angle and, if seen, the elevation."""

    time_s: Number  # that the direction holds at
    start_s: Number
    end_s: Number
    low: Number  # the band's edges, in any unit
    high: Number
    angles_deg: Number
    errors_deg: Number
    shared_errors_deg: Number  # the part of them that is the array's fault, and does not average out
    scatter_deg: Number  # by which one emitter's transmissions differ, which is less where all share a large error
    rate_deg_s: Number  # of the angle, within the transmission
    rate_weight: Number  # one over its variance; 0 if the transmission is too short to tell
    chain: Number  # shared by the pieces of one long transmission, or −1
    azimuth_deg: Number  # NaN where unknown, like the next two
    range_m: Number
    range_error_m: Number

    def take(self, rows: Integers) -> "Detections":
        return Detections(*(column[rows] for column in self))
