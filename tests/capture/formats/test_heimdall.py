from pathlib import Path

import pytest
import textbook as tb
from capture_files import heimdall_frame

SAMPLES = tb.scene(4, 1200, 25, 20)


@pytest.mark.parametrize("stamp", [1_700_000_000, 1_700_000_000_000], ids=["seconds", "milliseconds"])
def test_skipped_frames_count_with_their_own_duration(estimate, stamp):
    frames = [
        heimdall_frame(SAMPLES, 0, stamp=stamp),  # Each frame of data lasts 1 ms.
        heimdall_frame(tb.scene(4, 12_000), 1, frame_type=3, rate_hz=2_400_000),  # This one lasts 5 ms.
        heimdall_frame(SAMPLES, 2),
        heimdall_frame(SAMPLES[:0], 3, frame_type=1),
        heimdall_frame(SAMPLES, 6),
    ]
    Path("c.iqf").write_bytes(b"".join(frames))
    records = estimate("c.iqf", "--window", 1200).records
    assert [record["time_s"] for record in records] == pytest.approx([0, 0.006, 0.010])
    assert records[0]["datetime"] == "2023-11-14T22:13:19.999000Z"
