"""Bearings of radio emitters from IQ recordings of a uniform linear array. Only these names are public."""

from rpidoa_cli.api import Bound, Estimate, Source, crlb, estimate, open_capture, simulate
from rpidoa_cli.capture.model import Capture
from rpidoa_cli.errors import RpidoaError

__all__ = [
    "Bound",
    "Capture",
    "Estimate",
    "RpidoaError",
    "Source",
    "crlb",
    "estimate",
    "open_capture",
    "simulate",
]
