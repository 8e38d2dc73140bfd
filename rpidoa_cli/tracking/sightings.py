"""What a tracker is told of some transmissions."""

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.bundles import keyword_bundle


@keyword_bundle
class Sightings:
    """The first axis of each is the transmissions. Angles have a second: the angle, and the elevation if it is seen."""

    time_s: Real  # that the direction holds at
    start_s: Real
    end_s: Real
    band: Real  # its two edges
    angles_deg: Real
    errors_deg: Real
    scatter_deg: Real  # by which one emitter's transmissions differ, which is less where all share a large error
    bounds_deg: Real  # the part of the angle's error that is noise; NaN if the array cannot check its model
    rate_deg_s: Real  # of the angle, within the transmission
    rate_error_deg_s: Real  # infinite if it is too short to tell
    chain: Integers  # shared by the pieces of one long transmission, or −1
    others: Real  # the true bearing, the range and its error; NaN where unknown
