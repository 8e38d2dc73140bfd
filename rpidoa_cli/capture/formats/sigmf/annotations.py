"""The time and frequency boxes that SigMF annotations mark."""

from rpidoa_cli.bundles import bundle, by_value
from rpidoa_cli.capture.model import Recording
from rpidoa_cli.capture.storage.json_text import index, number, objects


@by_value
@bundle
class Box:
    start: int
    count: int | None  # None runs to the end of the capture segment
    edges_hz: tuple[float, float] | None
    label: str | None


def annotation_boxes(recording: Recording) -> list[Box]:
    """In time order. A box that several streams of a collection repeat counts once."""
    boxes: list[Box] = []
    for metadata in recording.sigmf:
        seen = set(boxes)
        for fields in objects(metadata.document, "annotations"):
            low, high = number(fields, "core:freq_lower_edge"), number(fields, "core:freq_upper_edge")
            count = index(fields, "core:sample_count", -1)
            label = fields.get("core:label", fields.get("core:description"))
            box = Box(
                index(fields, "core:sample_start", 0) - metadata.index_offset,
                None if count < 0 else count,
                None if low is None or high is None else (min(low, high), max(low, high)),
                None if label is None else str(label),
            )
            if box not in seen:
                boxes.append(box)
    return sorted(boxes, key=lambda box: box.start)
