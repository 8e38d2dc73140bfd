"""Lines up the streams of a collection that say they began at different samples."""

from dataclasses import replace

from rpidoa_cli.capture.arrays.layouts import Excerpt
from rpidoa_cli.capture.model import Recording, Segment, SigmfMetadata
from rpidoa_cli.capture.storage.json_text import index, objects
from rpidoa_cli.errors import RpidoaError


def aligned(parts: list[Recording]) -> list[Recording]:
    """Each stream, cut to the samples that all of them have."""
    firsts = [_first_index(part) for part in parts]
    if len(set(firsts)) == 1:
        return parts
    start = max(firsts)
    count = min(first + part.snapshots for first, part in zip(firsts, parts, strict=True)) - start
    if count <= 0:
        early, late = parts[firsts.index(min(firsts))], parts[firsts.index(start)]
        raise RpidoaError(
            f"the streams share no samples: {early.name} begins at index {min(firsts):,} and {late.name} at {start:,}",
            "If they were sampled together from their first samples on, unpack any archive and name them with --stack",
        )
    parts = [_cut(part, start - first, count) for first, part in zip(firsts, parts, strict=True)]
    parts[0].notes.append(
        f"the streams begin up to {start - min(firsts):,} samples apart; reading the {count:,} that all of them have"
    )
    return parts


def _first_index(part: Recording) -> int:
    """Where the file's first sample lies in the receiver's stream."""
    document, offset = part.sigmf[0].document, part.sigmf[0].index_offset
    captures = objects(document, "captures")
    first = min(captures, key=lambda fields: index(fields, "core:sample_start", 0), default={})
    if first.get("core:global_index") is None:
        return index(document["global"], "core:offset", 0)
    return index(first, "core:global_index", 0) - (index(first, "core:sample_start", 0) - offset)


def _cut(part: Recording, skipped: int, count: int) -> Recording:
    segments: list[Segment] = []
    for segment in part.segments:
        start, end = max(segment.start, skipped), min(segment.start + segment.count, skipped + count)
        if start < end:
            datetime_ns = segment.datetime_ns_at(start, part.sample_rate_hz)
            segments.append(replace(segment, start=start - skipped, count=end - start, datetime_ns=datetime_ns))
    (metadata,) = part.sigmf
    return replace(
        part,
        samples=Excerpt.of(part.samples, skipped, count),
        segments=tuple(segments),
        sigmf=(SigmfMetadata(metadata.document, metadata.index_offset + skipped),),
    )
