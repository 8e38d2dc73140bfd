"""`rpidoa simulate`"""

import secrets
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from rpidoa_cli import quantities
from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.storage.datatypes import component_type, datatype_name
from rpidoa_cli.capture.writing import output_files, write_capture, write_raw
from rpidoa_cli.cli import flags
from rpidoa_cli.cli.flags import ARRAY, OUTPUT, option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.terminal import progress
from rpidoa_cli.errors import UsageError, excerpt, require
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.pipeline.plan.layout import chosen_layout
from rpidoa_cli.report.tables.drawing import write_lines
from rpidoa_cli.report.text import encodable
from rpidoa_cli.simulation.export import describe, scaled_blocks
from rpidoa_cli.simulation.scene import USUAL_ELEMENTS, Emitter, Reflection, Scene, per_emitter
from rpidoa_cli.studies.trials import scene_geometry

_EMITTERS, _FIRST, _RECEIVER = (
    "Emitters (repeat a flag for each, or give it once for all)",
    "The first emitter",
    "The receiver",
)
_USUAL = Scene()


def _fields(text: str, flag: str, counts: tuple[int, ...], example: str) -> list[str]:
    require(len(text.split(":")) in counts, f"{flag} cannot be {excerpt(text)}", f"Give {example}")
    return text.split(":")


def _emitter_flags(
    angle: Annotated[list[float] | None, option("DEG", "Direction; 50 unless given.", _EMITTERS)] = None,
    elevation: Annotated[list[float] | None, option("DEG", "Above the horizon; 0 unless given.", _EMITTERS)] = None,
    snr: Annotated[list[float] | None, option("DB", "SNR per element; 0 unless given.", _EMITTERS)] = None,
    signal: Annotated[list[str] | None, option("KIND", "gaussian, or tone.", _EMITTERS)] = None,
    offset: Annotated[list[str] | None, option("HZ", "Distance from the centre frequency.", _EMITTERS)] = None,
    bandwidth: Annotated[
        list[str] | None, option("HZ", "Width of a Gaussian signal; else the whole band.", _EMITTERS)
    ] = None,
    noise_only: Annotated[bool, option(None, "No emitter at all.", _EMITTERS, "--noise-only")] = False,
    hops: Annotated[str | None, option("LIST", "Offsets to hop through, such as -300k,100k,250k.", _FIRST)] = None,
    dwell: Annotated[str, option("K", "Snapshots on each hop.", _FIRST)] = str(Emitter.dwell),
    burst: Annotated[str | None, option("ON:OFF", "Snapshots on, then off, over and over.", _FIRST)] = None,
    end_angle: Annotated[float | None, option("DEG", "Move steadily to this direction.", _FIRST)] = None,
    reflection: Annotated[
        list[str] | None, option("DEG:DB[:PHASE]", "A coherent echo; repeat for more.", _FIRST)
    ] = None,
) -> tuple[Emitter, ...]:
    if noise_only:
        require(not (angle or snr), "--noise-only contradicts --angle and --snr", "Leave one out")
        return ()
    count = len(angle or [0])
    first, *others = (
        Emitter(
            angle_deg=angle_deg,
            elevation_deg=elevation_deg,
            snr_db=snr_db,
            signal=kind.lower(),
            offsets_hz=(quantities.hertz(offset_text, "--offset", signed=True),),
            bandwidth_hz=quantities.hertz(width, "--bandwidth") if width else None,
        )
        for angle_deg, elevation_deg, snr_db, kind, offset_text, width in zip(
            angle or [Emitter.angle_deg],
            per_emitter(elevation or [0.0], count, "--elevation"),
            per_emitter(snr or [Emitter.snr_db], count, "--snr"),
            per_emitter(signal or [Emitter.signal], count, "--signal"),
            per_emitter(offset or ["0"], count, "--offset"),
            per_emitter(bandwidth or [""], count, "--bandwidth"),
            strict=True,
        )
    )
    if hops is not None:
        first = replace(
            first, offsets_hz=tuple(quantities.hertz(hop, "--hops", signed=True) for hop in hops.split(","))
        )
    if burst is not None:
        on, off = _fields(burst, "--burst", (2,), "snapshots on and off, such as 4096:2048")
        first = replace(first, burst=(quantities.whole(on, "--burst"), quantities.whole(off, "--burst", 0)))
    echoes = [
        _fields(text, "--reflection", (2, 3), "an angle and a gain in dB, such as -25:-6") for text in reflection or []
    ]
    reflections = tuple(Reflection(*(quantities.number(field, "--reflection") for field in echo)) for echo in echoes)
    return replace(
        first, dwell=quantities.whole(dwell, "--dwell"), end_angle_deg=end_angle, reflections=reflections
    ), *others


@flags.flag_groups(array=flags.array_flags, emitters=_emitter_flags, output=flags.printed_output_flags)
def simulate(
    out: Annotated[
        str,
        typer.Argument(metavar="OUT", help="A .sigmf, .sigmf-meta, .h5 or .hdf5 file, or - for raw samples on stdout."),
    ],
    *,
    elements: Annotated[int | None, option("N", f"Antennas; those of --array, or {USUAL_ELEMENTS}.", ARRAY)] = None,
    array: ArrayChoice,
    heading: flags.HeadingFlag = None,
    frequency: Annotated[str, option("HZ", "Centre frequency.", ARRAY)] = quantities.format_hertz(_USUAL.frequency_hz),
    sample_rate: Annotated[str, option("HZ", "Sample rate.", ARRAY)] = quantities.format_hertz(_USUAL.sample_rate_hz),
    emitters: tuple[Emitter, ...],
    gain_error: Annotated[float, option("DB", "Each channel's gain is off by up to this.", _RECEIVER)] = 0.0,
    phase_error: Annotated[float, option("DEG", "Each channel's phase is off by up to this.", _RECEIVER)] = 0.0,
    error_seed: Annotated[int, option("N", "Seed of those errors: the same seed is the same receiver.", _RECEIVER)] = 0,
    dc: Annotated[float | None, option("DB", "A DC offset on every channel, over the noise.", _RECEIVER)] = None,
    snapshots: Annotated[str, option("K", "Length of the capture, such as 100k.", OUTPUT)] = str(_USUAL.snapshots),
    datatype: Annotated[str, option("TYPE", "Any complex SigMF type, such as ci16_le.", OUTPUT)] = "cf32_le",
    seed: Annotated[int | None, option("N", "Seed of signals and noise; else a new one.", OUTPUT)] = None,
    output: Output,
) -> None:
    """Write a capture of emitters in white noise.

    Example: rpidoa simulate two.sigmf --elements 16 --snapshots 100k --angle -20 --angle 35 --snr 10
    """
    frequency_hz, component = quantities.hertz(frequency, "--frequency"), component_type(datatype, UsageError)
    elements = array.elements or USUAL_ELEMENTS if elements is None else elements
    scene = Scene(
        geometry=scene_geometry(array, elements, frequency_hz),
        heading_deg=None if heading is None else quantities.number(heading, "--heading") % 360,
        snapshots=quantities.whole(snapshots, "--snapshots"),
        frequency_hz=frequency_hz,
        sample_rate_hz=quantities.hertz(sample_rate, "--sample-rate"),
        emitters=emitters,
        gain_error_db=gain_error,
        phase_error_deg=phase_error,
        error_seed=error_seed,
        dc_db=dc,
        seed=secrets.randbits(32) if seed is None else seed,
    )
    if out == "-":
        require(
            not output.chosen_format,
            "stdout cannot carry both samples and a report",
            "Leave out --json and --format",
        )
        require(not sys.stdout.isatty(), "raw samples would go to the terminal", "Pipe them on, or name a file")
        with output.open() as file:
            write_raw(file, component, scaled_blocks(scene, component))
        return
    files = output_files(Path(out))
    output.check(*files, inputs=[array.file] if array.file else [])
    with progress("Simulating", scene.snapshots) as advance:
        write_capture(Path(out), describe(scene, component), _counted(scaled_blocks(scene, component), advance))
    written = {
        "path": encodable(out),
        "files": [encodable(str(file)) for file in files],
        "datatype": datatype_name(component),
        "elements": scene.elements,
        "snapshots": scene.snapshots,
        "spacing_wavelengths": chosen_layout(array, elements).wavelengths(frequency_hz, True),
        "frequency_hz": scene.frequency_hz,
        "sample_rate_hz": scene.sample_rate_hz,
        "angles_deg": [emitter.angle_deg for emitter in emitters],
        "elevations_deg": [emitter.elevation_deg for emitter in emitters],
        "snr_db": [emitter.snr_db for emitter in emitters],
        "seed": scene.seed,
    }
    on_air = " and ".join(f"{emitter.angle_deg:g}° at {emitter.snr_db:g} dB" for emitter in emitters) or "noise only"
    line = f"Wrote {out}: {scene.elements:,} elements × {scene.snapshots:,} snapshots, {on_air}, seed {scene.seed}"
    output.write(written, [written], lambda file: write_lines(file, [line]))


def _counted(blocks: Iterator[Complex], advance: Callable[[float], None]) -> Iterator[Complex]:
    for block in blocks:
        yield block
        advance(len(block))
