"""What is on the air, and what is wrong with the receiver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from rpidoa_cli import quantities
from rpidoa_cli.doa.arrays.model import SPEED_OF_LIGHT_M_S
from rpidoa_cli.errors import UsageError, excerpt, require
from rpidoa_cli.quantities import MOST_CHANNELS, check_angle

SIGNALS = ("gaussian", "tone")
_LARGEST_DB = 200
T = TypeVar("T")


def per_emitter(values: Sequence[T], count: int, flag: str) -> list[T]:
    """One value serves all emitters."""
    require(
        len(values) in (1, count),
        f"{flag} is given {len(values)} times for {count} angles",
        "Give it once, or once for each",
    )
    return list(values) * (count // len(values))


def spacing_wavelengths(text: str | float, frequency_hz: float | None) -> float:
    spacing = quantities.spacing(text)
    if not spacing.in_metres:
        return spacing.value
    if frequency_hz is None:
        raise UsageError(
            "--spacing is a length, which needs a frequency", "Give --frequency, or --spacing in wavelengths"
        )
    return spacing.value * frequency_hz / SPEED_OF_LIGHT_M_S


def check_level(level_db: float, flag: str = "--snr") -> None:
    require(
        abs(level_db) <= _LARGEST_DB,
        f"{flag} {level_db:g} is out of range",
        f"Give -{_LARGEST_DB} to {_LARGEST_DB} dB",
    )


def check_elements(elements: int) -> None:
    require(
        2 <= elements <= MOST_CHANNELS,
        f"--elements {elements} is out of range",
        f"Give 2 to {MOST_CHANNELS:,}",
    )


@dataclass(frozen=True)
class Reflection:
    """A coherent copy of an emitter from another direction."""

    angle_deg: float
    gain_db: float
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        check_angle(self.angle_deg, "--reflection")
        check_level(self.gain_db, "--reflection")


@dataclass(frozen=True, kw_only=True)
class Emitter:
    angle_deg: float = 50.0
    snr_db: float = 0.0  # per element and while it is on, against the noise of the whole band
    signal: str = "gaussian"
    bandwidth_hz: float | None = None  # None fills the capture
    offsets_hz: tuple[float, ...] = (0.0,)  # it hops through these
    dwell: int = 4096  # snapshots on each
    burst: tuple[int, int] | None = None  # snapshots on, then off
    end_angle_deg: float | None = None
    reflections: tuple[Reflection, ...] = ()

    def __post_init__(self) -> None:
        check_angle(self.angle_deg)
        check_angle(self.end_angle_deg or 0, "--end-angle")
        check_level(self.snr_db)
        require(
            self.signal in SIGNALS,
            f"unknown signal {excerpt(self.signal)}",
            f"Choose from {', '.join(SIGNALS)}",
        )


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Noise has unit power. The defaults are the paper's."""

    elements: int = 64
    snapshots: int = 1000
    spacing_wavelengths: float = 0.5
    frequency_hz: float = 2.4e9
    sample_rate_hz: float = 1e6
    emitters: tuple[Emitter, ...] = (Emitter(),)
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    error_seed: int = 0  # of the receiver, so that a reference and a field capture can share one
    dc_db: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_elements(self.elements)
        require(self.snapshots >= 1, "--snapshots is below 1", "Give 1 or more")
        require(min(self.seed, self.error_seed) >= 0, "a seed is negative", "Give 0 or more")
        require(0 <= self.gain_error_db <= 60, "--gain-error is out of range", "Give 0 to 60 dB")
        require(0 <= self.phase_error_deg <= 180, "--phase-error is out of range", "Give 0 to 180 degrees")
        require(0 < self.spacing_wavelengths <= 100, "--spacing is out of range", "Give up to 100 wavelengths")
        check_level(self.dc_db or 0, "--dc")
        for emitter in self.emitters:
            reach_hz = max(map(abs, emitter.offsets_hz)) + (emitter.bandwidth_hz or 0) / 2
            require(
                reach_hz <= self.sample_rate_hz / 2,
                f"an emitter reaches {reach_hz:g} Hz from the centre, outside the capture",
                "Give a smaller --offset, --hops or --bandwidth, or a higher --sample-rate",
            )
            require(
                emitter.signal == "tone" or emitter.bandwidth_hz or not any(emitter.offsets_hz),
                "an emitter that fills the band cannot have an offset",
                "Add --bandwidth or --signal tone",
            )
