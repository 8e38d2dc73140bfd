"""A plain call loads only what it needs. Each of these modules would lengthen every start."""

import importlib.util
import subprocess
import sys

import pytest
import textbook as tb

LIBRARIES = ["h5py", "sigmf", "matplotlib", "distributed", "rich"]
# scipy imports these by itself.
UNLESS_SCIPY = ["scipy", "csv", "decimal", "gzip", "zipfile"]
READERS = ["gnuradio", "hdf5", "heimdall", "mat", "numpy_files", "raw", "text", "variables", "wav"]
OURS = [
    *(f"capture.formats.{name}" for name in READERS),
    *("capture.arrays.stored_arrays", "capture.arrays.text_table", "capture.containers.zip_files", "capture.writing"),
    *("pipeline.idle", "pipeline.readings.layouts", "pipeline.readings.real_channels", "pipeline.run.cluster"),
    *("report.annotations", "report.plots", "report.result_folder", "api", "simulation", "studies"),
]
LIST_MODULES = "import sys; from rpidoa_cli.cli.app import run; assert not run(sys.argv[1:]); print(*sys.modules)"


@pytest.mark.parametrize(
    ("call", "libraries", "ours"),
    [
        ("estimate", UNLESS_SCIPY, ["pipeline.scan", "report.scan"]),
        ("estimate --format jsonl", UNLESS_SCIPY, ["pipeline.scan", "report.summary", "report.tables"]),
        ("scan", [], ["report.scan.plot", "report.scan.annotations"]),
        ("scan --format jsonl", [], ["report.summary", "report.tables"]),
    ],
)
def test_a_plain_call_imports_nothing_heavy(call, libraries, ours):
    command = [sys.executable, "-c", LIST_MODULES, *call.split(), tb.ROOT / "sample_data" / "capture.sigmf"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    unwanted = {*LIBRARIES, *libraries, *(f"rpidoa_cli.{name}" for name in OURS + ours)}
    assert all(map(importlib.util.find_spec, unwanted)), "a module has been renamed"
    assert "numpy" in imported and not unwanted.intersection(imported)
