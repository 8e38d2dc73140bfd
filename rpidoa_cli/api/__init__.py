"""The Python interface. Its keywords are the commands' flags, and it gives what the commands give."""

from rpidoa_cli.api.calibrating import calibrate
from rpidoa_cli.api.captures import open_capture
from rpidoa_cli.api.estimating import estimate, iter_estimates
from rpidoa_cli.api.results import Bound, Emitter, Estimate, Scan, Source, Transmission
from rpidoa_cli.api.scanning import scan
from rpidoa_cli.api.scenes import crlb, simulate
from rpidoa_cli.capture.calibration_file import Calibration
from rpidoa_cli.capture.model import Capture
from rpidoa_cli.errors import RpidoaError

__all__ = [
    "Bound",
    "Calibration",
    "Capture",
    "Emitter",
    "Estimate",
    "RpidoaError",
    "Scan",
    "Source",
    "Transmission",
    "calibrate",
    "crlb",
    "estimate",
    "iter_estimates",
    "open_capture",
    "scan",
    "simulate",
]
