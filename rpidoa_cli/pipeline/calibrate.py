"""Solves for a calibration from reference captures at known angles."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.calibration_file import Calibration
from rpidoa_cli.capture.model import Recording
from rpidoa_cli.capture.storage.shrinking import refusing_shrunk_files
from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.calibration import channel_gains, emitter_response, is_mirrored, plane_wave_fit
from rpidoa_cli.doa.direction.rooting import root_phase_steps
from rpidoa_cli.doa.quality.fit import GOOD_FIT
from rpidoa_cli.errors import RpidoaError, require
from rpidoa_cli.pipeline.condition.conditioning import condition
from rpidoa_cli.pipeline.estimate import steered
from rpidoa_cli.pipeline.plan.corrections import same_frequency
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Settings
from rpidoa_cli.pipeline.timing import LEAST_SAMPLES, Stretches
from rpidoa_cli.quantities import check_angle

# Less is not worth a filter: at the edge of the band it is 1.8° of phase.
_LEAST_DELAY_SAMPLES = 0.01


@dataclass(frozen=True)
class Reference:
    """One segment of a reference capture."""

    name: str
    angle_deg: float
    line: UniformLine
    response: Complex
    channels: tuple[int, ...]
    capture_channels: int
    frequency_hz: float | None

    def before_and_after(self, calibration: Calibration) -> dict[str, float]:
        fit_before, before_deg = self._fit_and_angle_deg(1.0)
        fit_after, after_deg = self._fit_and_angle_deg(calibration.response)
        return {
            "angle_deg": self.angle_deg,
            "fit_before": round(fit_before, 6),
            "fit_after": round(fit_after, 6),
            "error_before_deg": round(before_deg - self.angle_deg, 6),
            "error_after_deg": round(after_deg - self.angle_deg, 6),
        }

    def _fit_and_angle_deg(self, gains: Complex | float) -> tuple[float, float]:
        """How it appears once these gains are taken out."""
        response = (self.response / gains)[None]
        step = root_phase_steps(response[None] / np.linalg.norm(response), np.ones(response.shape, bool))
        angles_deg = self.line.angle_deg(step)[0][0]
        angles_deg = np.append(angles_deg, self.line.aliases_deg(angles_deg))
        fit = plane_wave_fit(response, self.line.steering(self.angle_deg)[None])
        return float(fit[0]), float(angles_deg[np.nanargmin(np.abs(angles_deg - self.angle_deg))])


def check_angles(angles_deg: Sequence[float], references: int) -> None:
    require(references, "there is no reference", "Give a capture of one emitter at a known angle")
    require(
        len(angles_deg) == references,
        f"there are {references} references and {len(angles_deg)} angles",
        "Give one --angle for each",
    )
    for angle_deg in angles_deg:
        check_angle(angle_deg)


def calibrate_from(
    recordings: Iterable[Recording],
    angles_deg: Sequence[float],
    settings: Settings,
    name: str,
    say: Callable[[str, str], None],
) -> tuple[Calibration, list[Reference]]:
    """`say` is given each note, after the name of the reference that it is about or else the calibration's `name`."""
    measured: list[Reference] = []
    delays: Calibration | None = None
    for recording, angle_deg in zip(recordings, angles_deg, strict=True):
        try:
            with refusing_shrunk_files():
                # The first reference that shows delays measures them. With them out, each later one must show none.
                plan = Plan(recording, replace(settings, calibration=delays))
                if plan.layout_suspicion:
                    say(recording.name, f"layout_suspect: {plan.layout_suspicion}")
                if (found := _measure_delays(plan, angle_deg)) and measured:
                    raise RpidoaError(
                        f"its channels' delays are not those of {measured[0].name}",
                        "Use references from one run of the receiver, and name a wideband one first",
                    )
                if found:
                    delays, plan = found, Plan(recording, replace(settings, calibration=found))
                    if _measure_delays(plan, angle_deg):
                        raise RpidoaError(
                            "its channels' delays change within it", "Select a steady part with --start and --count"
                        )
                measured += _measure_references(plan, angle_deg)
        except RpidoaError as error:
            raise error.about(recording.name) from error
        for note in dict.fromkeys(plan.notes):
            say(recording.name, note)
    notes: list[str] = []
    calibration = _solve(measured, notes)
    if delays:
        calibration = replace(calibration, delays_samples=delays.delays_samples, sample_rate_hz=delays.sample_rate_hz)
    for note in dict.fromkeys(notes):
        say(name, note)
    return calibration, measured


def _measure_delays(plan: Plan, angle_deg: float) -> Calibration | None:
    """A calibration of the delays alone, if there are any. Against one that is applied, only a plain fault counts."""
    if plan.is_live or plan.recording.matrix_snapshots is not None:
        return None
    unit = max(plan.units(), key=lambda unit: unit.length)
    context, is_first = unit.context, plan.settings.calibration is None
    allowed = context.allowance(_LEAST_DELAY_SAMPLES if is_first else LEAST_SAMPLES)
    with np.errstate(all="ignore"):
        found = Stretches(context, unit.span).survey(allowed)
    if found is None or not found.is_delayed.any():
        return None
    samples = found.samples - found.samples[0]
    if context.frequency_hz and context.sample_rate_hz:
        samples += allowed.positions_samples[:, 0] * np.sin(np.radians(angle_deg))
    # Whole samples need no filter.
    is_whole = np.abs(samples - np.rint(samples)) < 2 * np.hypot(found.deviation, found.deviation[0])
    samples = np.where(is_whole, np.rint(samples), samples.round(5)) + 0.0
    channels, ones = context.channel_numbers(range(plan.elements)), (1.0,) * plan.elements
    zeros = (0.0,) * plan.elements
    return Calibration(
        channels, plan.recording.elements, ones, zeros, None, tuple(samples.tolist()), context.sample_rate_hz
    )


def _measure_references(plan: Plan, angle_deg: float) -> list[Reference]:
    """`plan` takes each segment as one window."""
    references = []
    for unit in plan.units():
        with np.errstate(all="ignore"):
            conditioned = condition(unit)
            channels = unit.context.channel_numbers(range(plan.elements))
            dead = [
                channel for channel, live in zip(channels, conditioned.observation.live[0], strict=True) if not live
            ]
            if 0 < len(dead) < len(channels):
                raise RpidoaError(
                    f"channel {dead[0]} is dead, so it cannot be calibrated",
                    "Check its cable and record again",
                )
            response = None if dead else emitter_response(conditioned.observation)
        if response is not None and not response.all():
            deaf = ", ".join(map(str, unit.context.channel_numbers(np.flatnonzero(response == 0)[:16].tolist())))
            raise RpidoaError(
                f"channel {deaf} hears nothing of the emitter, so it cannot be calibrated",
                "Check its antenna and its cable, and record again",
            )
        if conditioned.flags["impulsive"][0]:
            plan.notes.append("a few snapshots hold much of the power; if they are interference, give --blank")
        if conditioned.flags["clipped"][0]:
            plan.notes.append("the reference is clipped, which distorts the gains; record it with less gain")
        if response is not None:
            frequency_hz, spacing = steered(unit.context, conditioned)
            line = UniformLine(plan.elements, float(spacing[0]))
            at_hz = None if frequency_hz is None else float(frequency_hz[0])
            references.append(
                Reference(plan.recording.name, angle_deg, line, response, channels, plan.recording.elements, at_hz)
            )
    if not references:
        raise RpidoaError(
            "the reference has no single clear emitter",
            "Record a stronger one alone, or isolate it with --band, --start and --count; "
            "a carrier at 0 Hz needs --keep-dc",
        )
    return references


def _solve(references: Sequence[Reference], notes: list[str]) -> Calibration:
    first = references[0]
    for reference in references:
        if (reference.channels, reference.capture_channels) != (first.channels, first.capture_channels):
            cause = f"its {len(reference.channels)} channels are not the {len(first.channels)} channels of {first.name}"
            raise RpidoaError(cause, "Use references from one array", reference.name)
        if (
            first.frequency_hz
            and reference.frequency_hz
            and not same_frequency(first.frequency_hz, reference.frequency_hz)
        ):
            notes.append("the references are at different frequencies; the calibration is their average")
    responses = np.array([reference.response for reference in references])
    steering = np.array([reference.line.steering(reference.angle_deg) for reference in references])
    mirrored = is_mirrored(responses, steering)
    if mirrored:
        raise RpidoaError(
            "the references fit their angles only with the spectrum mirrored, as when I and Q are swapped",
            "Give --conjugate here and to estimate (or take it away); else check the signs of --angle and the "
            "order of the channels",
            first.name,
        )
    if mirrored is None:
        notes.append(
            "the sign of the angles is unchecked: a mirrored spectrum would go unnoticed without a second reference "
            "at a clearly different angle"
        )
    gains = channel_gains(responses, steering)
    if plane_wave_fit(responses / gains, steering).min() < GOOD_FIT:
        notes.append(
            "no one calibration fits all the references well; check each --angle and its sign, "
            "and that the receiver was not restarted between them"
        )
    phases_deg = np.degrees(np.angle(gains)).round(6) + 0.0
    return Calibration(
        first.channels,
        first.capture_channels,
        tuple(np.abs(gains).round(8).tolist()),
        tuple(phases_deg.tolist()),
        first.frequency_hz,
    )
