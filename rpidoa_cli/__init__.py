"""Bearings of radio emitters from IQ recordings of an antenna array. Only these names are public."""

import importlib
import typing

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

if typing.TYPE_CHECKING:
    from rpidoa_cli.api import (
        Bound,
        Calibration,
        Capture,
        Emitter,
        Estimate,
        RpidoaError,
        Scan,
        Source,
        Transmission,
        calibrate,
        crlb,
        estimate,
        iter_estimates,
        open_capture,
        scan,
        simulate,
    )
else:
    # Loaded at first use, so that a command imports only what it needs.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("rpidoa_cli.api"), name)

    def __dir__() -> list[str]:
        return __all__
