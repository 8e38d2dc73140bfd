"""Bare samples, in a file or a pipe, described by --datatype and --elements."""

import os
from pathlib import Path

from rpidoa_cli.capture.model import UNBOUNDED, OpenOptions, Recording, Samples, one_segment
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import FileBytes, PipeBytes
from rpidoa_cli.capture.storage.datatypes import component_type
from rpidoa_cli.capture.storage.layouts import Interleaved, whole_snapshots
from rpidoa_cli.capture.storage.stored_arrays import Contiguous, array_samples
from rpidoa_cli.errors import RpidoaError, UsageError

DESCRIBE = "For raw samples give --datatype and --elements, such as --datatype cf32_le --elements 4"


def open_raw(path: Path, options: OpenOptions) -> Recording:
    source = FileBytes.whole(path)
    layout = _layout(source, options)
    notes: list[str] = []
    snapshots = whole_snapshots(source.size, layout.snapshot_bytes, notes)
    samples: Samples = Interleaved(source, layout.component, layout.channels, snapshots)
    if options.channel_axis == 0 and layout.channels > 1:
        if notes:
            raise RpidoaError(
                f"it does not divide into {layout.channels} whole channels", "Check --datatype and --elements"
            )
        store = Contiguous(source, 0, (layout.channels, snapshots, 2), layout.component)
        samples = array_samples((store,), 1, layout.channels, channels_first=True)
    return Recording(format="raw", samples=samples, segments=one_segment(samples), notes=notes)


def open_pipe(path: Path | None, options: OpenOptions) -> Recording:
    if options.channel_axis == 0:
        raise UsageError("a pipe cannot hold channel after channel", "Save it to a file, or interleave the channels")
    if path is None and os.isatty(0):
        raise UsageError("standard input is a terminal", "Pipe samples in, or name a file")
    samples = _layout(PipeBytes(path), options)
    return Recording(format="raw", samples=samples, segments=one_segment(samples))


def _layout(source: FileBytes | PipeBytes, options: OpenOptions) -> Interleaved:
    if not options.datatype or not options.elements:
        raise UsageError("raw samples do not say what they are", DESCRIBE)
    limits.check_channels(options.elements)
    return Interleaved(source, component_type(options.datatype, UsageError), options.elements, UNBOUNDED)


def is_live(samples: Samples) -> bool:
    return samples.snapshots == UNBOUNDED


def wait_for(samples: Samples, start: int, count: int) -> int:
    """Block until a pipe has those snapshots or has ended. Gives how many from `start` on are there."""
    assert isinstance(samples, Interleaved) and isinstance(samples.source, PipeBytes)
    size = samples.snapshot_bytes
    arrived = samples.source.wait(start * size, count * size) // size
    if samples.source.size < size:
        raise RpidoaError("it is empty, or shorter than one snapshot", "Check the program that feeds the pipe")
    return arrived


def note_cut(samples: Samples, notes: list[str]) -> None:
    """Warn if a pipe ended in the middle of a sample."""
    assert isinstance(samples, Interleaved)
    if samples.source.size != UNBOUNDED:
        whole_snapshots(samples.source.size, samples.snapshot_bytes, notes)
