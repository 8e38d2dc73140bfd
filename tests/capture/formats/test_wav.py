import struct
from pathlib import Path

import numpy as np
import pytest
import textbook as tb
from capture_files import quantised, wav_bytes

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
COUNTS = quantised(tb.scene(4, 1024, 25, 20), "ci16_le")


@pytest.mark.parametrize(
    ("stated", "trailer"),
    [(COUNTS.nbytes, b""), (COUNTS.nbytes, b"LIST\x08\0\0\0INFOtags"), (0xFFFFFFFF, b""), (0, b"")],
    ids=["wrapped", "wrapped before tags", "largest", "unfinished"],
)
def test_a_file_past_4_gib_is_read_to_its_end(estimate, stated, trailer):
    with open("big.wav", "wb") as file:
        file.write(wav_bytes(b"", 8, 16)[:-4] + struct.pack("<I", stated))
        file.seek(1 << 32, 1)  # The gap takes no space on disk.
        file.write(COUNTS.tobytes() + trailer)
    assert open_capture("big.wav").snapshots == (1 << 28) + 1024
    result = estimate("big.wav", "--start", 1 << 28)
    assert result.angles == pytest.approx([25], abs=0.1) and "file's length" in result.err


@pytest.mark.parametrize(("order", "valid_bits"), [(">", 16), (">", 24), ("<", 12), ("<", 20)])
def test_big_endian_files_and_partly_filled_bytes(order, valid_bits):
    size = -(-valid_bits // 8)
    values = (COUNTS.astype(int) >> 4 << 4).ravel().tolist()
    payload = b"".join(
        (v << 8 * size - 16).to_bytes(size, "big" if order == ">" else "little", signed=True) for v in values
    )
    chunks = struct.pack(order + "4sIHHIIHH", b"fmt ", 16, 1, 8, 48000, 48000 * 8 * size, 8 * size, valid_bits)
    chunks += struct.pack(order + "4sI", b"data", len(payload)) + payload
    header = struct.pack(order + "4sI4s", b"RIFX" if order == ">" else b"RIFF", len(chunks) + 4, b"WAVE")
    Path("c.wav").write_bytes(header + chunks)
    assert open_capture("c.wav").read().view(np.float32).ravel().tolist() == [value / 32768 for value in values]
