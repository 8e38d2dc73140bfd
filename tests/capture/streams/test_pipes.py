import os
import subprocess
import threading

import numpy as np
import pytest
import textbook as tb

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(4, 1200, 25, 20)
RIGHT = pytest.approx([25], abs=0.1)
RAW = ["--datatype", "cf32_le", "--elements", 4, "--window", "all"]


def test_a_header_in_a_pipe():
    command = [tb.RPIDOA, "estimate", "-", *map(str, RAW), "--header-bytes", "11", "--format", "csv"]
    printed = subprocess.run(command, input=bytes(11) + SAMPLES.tobytes(), capture_output=True).stdout
    assert [float(printed.splitlines()[1].split(b",")[8])] == RIGHT


def feed(payload):
    """Through the named pipe `pipe`, in writes that end inside samples."""

    def write():
        with open("pipe", "wb", buffering=0) as pipe:
            for at in range(0, len(payload), 997):
                pipe.write(payload[at : at + 997])

    os.mkfifo("pipe")
    threading.Thread(target=write, daemon=True).start()


@pytest.mark.parametrize(("block", "order"), [(1, "qi"), (1, "iiiiqqqq"), (100, "iq"), (100, "iiqq"), (25, "qqqiii")])
def test_a_pipe_in_another_layout(cli, monkeypatch, block, order):
    monkeypatch.setattr("rpidoa_cli.capture.streams.pipe._PIPE_BYTES", 251)
    runs = SAMPLES.reshape(-1, block, 4).transpose(0, 2, 1).reshape(-1, len(order) // 2)
    values = np.hstack([runs.real, runs.imag] if order[0] == "i" else [runs.imag, runs.real])
    feed(bytes(1500) + values.tobytes())
    capture = open_capture("pipe", datatype="cf32_le", elements=4, block=block, iq_order=order, header_bytes=1500)
    for start in range(0, 1200, 70):
        assert np.array_equal(capture.read(start, 90), SAMPLES[start : start + 90])


def test_a_pipe_that_ends_inside_a_block(estimate):
    blocks = SAMPLES.reshape(-1, 100, 4).transpose(0, 2, 1)
    feed(blocks.tobytes()[:-320])
    result = estimate("pipe", *RAW[:4], "--block", 100, "--window", 550)
    assert result.angles == pytest.approx([25, 25], abs=0.2) and "last 90 snapshots are no whole block" in result.err
    estimate("pipe", *RAW, "--block", "all").refused(2, "channel after channel")
