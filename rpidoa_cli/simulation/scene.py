"""What is on the air, and what is wrong with the receiver."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.doa.sky.line import EvenLine
from rpidoa_cli.errors import excerpt, require
from rpidoa_cli.quantities import MOST_CHANNELS, check_angle, check_elevation

SIGNALS = ("gaussian", "tone")
USUAL_ELEMENTS = 64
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
        check_level(self.gain_db, "--reflection")


@dataclass(frozen=True, kw_only=True)
class Emitter:
    angle_deg: float = 50.0
    elevation_deg: float = 0.0  # of its reflections too
    snr_db: float = 0.0  # per element and while it is on, against the noise of the whole band
    signal: str = "gaussian"
    bandwidth_hz: float | None = None  # None fills the capture
    offsets_hz: tuple[float, ...] = (0.0,)  # it hops through these
    dwell: int = 4096  # snapshots on each
    burst: tuple[int, int] | None = None  # snapshots on, then off
    end_angle_deg: float | None = None
    reflections: tuple[Reflection, ...] = ()

    def __post_init__(self) -> None:
        check_elevation(self.elevation_deg)
        check_level(self.snr_db)
        require(
            self.signal in SIGNALS,
            f"unknown signal {excerpt(self.signal)}",
            f"Choose from {', '.join(SIGNALS)}",
        )


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Noise has unit power. The defaults are the paper's."""

    geometry: Geometry = field(default_factory=lambda: EvenLine(USUAL_ELEMENTS, 0.5))
    snapshots: int = 1000
    heading_deg: float | None = None
    frequency_hz: float = 2.4e9
    sample_rate_hz: float = 1e6
    emitters: tuple[Emitter, ...] = (Emitter(),)
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    error_seed: int = 0  # of the receiver, so that a reference and a field capture can share one
    dc_db: float | None = None
    seed: int = 0

    @property
    def elements(self) -> int:
        return self.geometry.elements

    def __post_init__(self) -> None:
        require(self.snapshots >= 1, "--snapshots is below 1", "Give 1 or more")
        require(min(self.seed, self.error_seed) >= 0, "a seed is negative", "Give 0 or more")
        require(0 <= self.gain_error_db <= 60, "--gain-error is out of range", "Give 0 to 60 dB")
        require(0 <= self.phase_error_deg <= 180, "--phase-error is out of range", "Give 0 to 180 degrees")
        check_level(self.dc_db or 0, "--dc")
        for emitter in self.emitters:
            angles_deg = {"--angle": [emitter.angle_deg], "--end-angle": [emitter.end_angle_deg or 0]}
            for flag, values in (
                angles_deg | {"--reflection": [echo.angle_deg for echo in emitter.reflections]}
            ).items():
                for angle_deg in values:
                    check_angle(angle_deg, flag, on_line=self.geometry.is_line)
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
