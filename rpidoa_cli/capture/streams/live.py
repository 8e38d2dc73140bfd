"""Waiting for the samples of a pipe, and what to say when it ends."""

from rpidoa_cli.capture.arrays.layouts import Interleaved, whole_blocks, whole_snapshots
from rpidoa_cli.capture.model import UNBOUNDED, Samples
from rpidoa_cli.capture.streams.pipe import PipeBytes
from rpidoa_cli.capture.streams.rearranged_pipe import RearrangedPipe
from rpidoa_cli.errors import RpidoaError


def is_live(samples: Samples) -> bool:
    return samples.snapshots == UNBOUNDED


def wait_for(samples: Samples, start: int, count: int) -> int:
    """Block until a pipe has those snapshots or has ended. Gives how many from `start` on are there."""
    assert isinstance(samples, Interleaved) and isinstance(samples.source, PipeBytes)
    size = samples.snapshot_bytes
    arrived = samples.source.wait(samples.offset + start * size, count * size) // size
    if samples.source.size < samples.offset + size:
        least = "one block of each channel" if isinstance(samples.source, RearrangedPipe) else "one snapshot"
        raise RpidoaError(f"it is empty, or shorter than {least}", "Check the program that feeds the pipe")
    return arrived


def note_cut(samples: Samples, notes: list[str]) -> None:
    """Warn if a pipe ended in the middle of a sample or of a block."""
    assert isinstance(samples, Interleaved)
    pipe = samples.source
    if pipe.size == UNBOUNDED:
        return
    if isinstance(pipe, RearrangedPipe):
        whole_blocks(whole_snapshots(pipe.received_bytes, samples.snapshot_bytes, notes), pipe.block, notes)
    else:
        whole_snapshots(pipe.size - samples.offset, samples.snapshot_bytes, notes)
