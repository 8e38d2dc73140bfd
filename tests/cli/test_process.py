"""The installed command as a process: pipes, signals and full disks."""

import contextlib
import json
import os
import pty
import re
import resource
import signal
import subprocess
import termios
import time
from pathlib import Path

import pytest
import textbook as tb
from capture_files import write_pair
from textbook import RPIDOA

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
LIVE = [RPIDOA, "estimate", "-", "--datatype", "cf32_le", "--elements", "4", "--spacing", "0.5", "--format", "jsonl"]
pytestmark = pytest.mark.usefixtures("cli")


def test_a_live_pipe_answers_each_window_and_ctrl_c_ends_it():
    with subprocess.Popen(LIVE, **PIPES) as process:
        for angle in (10, -30):
            process.stdin.write(tb.scene(4, 1024, angle, 20).tobytes())
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["sources"][0]["angle_deg"] == pytest.approx(angle, abs=0.1)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read().strip()) == (130, b"")


def test_head_ends_both_ends_of_a_pipe_quietly():
    command = f"set -o pipefail; {RPIDOA} simulate - --elements 4 --snapshots 1G | {' '.join(LIVE)} | head -n 2"
    result = subprocess.run(["bash", "-c", command], capture_output=True, timeout=60)
    assert (result.returncode, len(result.stdout.splitlines()), result.stderr) == (0, 2, b"")


@pytest.mark.parametrize(
    "arguments",
    [
        *(["simulate", name] for name in ("old.sigmf", "old.h5", "old.sigmf-meta")),
        ["estimate", "c", "--window", "8", "-o", "old.json"],
    ],
)
def test_a_full_disk_leaves_the_older_file(arguments):
    write_pair("c", tb.scene(4, 4096))
    Path(arguments[-1]).write_text("old")
    before = set(Path().iterdir())
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))  # noqa: E731
    result = subprocess.run([RPIDOA, *arguments, "--force"], capture_output=True, text=True, preexec_fn=limit)
    assert result.returncode == 1 and "could not be written" in result.stderr and "Traceback" not in result.stderr
    assert (set(Path().iterdir()), Path(arguments[-1]).read_text()) == (before, "old")


def test_a_full_stdout():
    write_pair("c", tb.scene(4, 1024))
    with open("/dev/full", "w") as full:
        result = subprocess.run(
            [RPIDOA, "estimate", "c", "--spacing", "0.5"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert result.returncode == 1 and len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_simulation_leaves_the_older_file(how):
    Path("old.sigmf").write_text("old")
    with subprocess.Popen([RPIDOA, "simulate", "old.sigmf", "--snapshots", "10M", "--force"]) as process:
        while int(Path(f"/proc/{process.pid}/io").read_text().split()[3]) < 5_000_000:
            time.sleep(0.01)
        process.send_signal(how)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_a_terminal_gets_a_progress_bar():
    write_pair("c", tb.scene(4, 1024))
    ours, theirs = pty.openpty()
    result = subprocess.run(
        [RPIDOA, "estimate", "c", "--json"], stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    assert b"Estimating" in os.read(ours, 65536) and json.loads(result.stdout)
    os.close(ours)
    os.close(theirs)


def test_a_table_follows_the_bar_and_fits_the_terminal():
    write_pair("c", tb.scene(8, 1500, 50, 10, spacing=0.7))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [RPIDOA, "estimate", "c", "--spacing", "0.7", "--band", "100k:400k"]
    subprocess.run(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while block := terminal.read(65536):
            shown += block
    table = re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode().partition("c: rpi-pr")[2])
    assert "Estimating" not in table and "short" in table and max(map(len, table.splitlines())) <= 80
