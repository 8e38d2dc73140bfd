import os
import subprocess
import sys

import numpy as np
import pytest
import textbook as tb

from rpidoa_cli.doa.kernel import binding, loader
from rpidoa_cli.doa.kernel.block import Block, Wanted
from rpidoa_cli.snapshots import Snapshots


def test_the_version_names_the_kernel(cli, kernel):
    assert cli("--version").out.endswith(f" (kernel: {kernel})\n")


def test_the_widest_path_of_this_processor_is_the_default(cli, monkeypatch):
    monkeypatch.delenv("RPIDOA_KERNEL", raising=False)
    if "portable" not in loader.available():
        pytest.skip("the C kernel is not built")
    features = np._core._multiarray_umath.__cpu_features__
    widest = "avx512" if features.get("AVX512_SKX") else "avx2" if features.get("AVX2") else "portable"
    assert widest in cli("--version").out


@pytest.mark.parametrize("command", ["--version", "estimate", "info"])
def test_an_unknown_kernel_is_refused(cli, monkeypatch, command):
    monkeypatch.setenv("RPIDOA_KERNEL", "sse9")
    cli(command, tb.ROOT / "sample_data" / "capture.h5").refused(2, "RPIDOA_KERNEL", "'sse9'", "numpy")


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler"])
def test_a_failed_build_leaves_no_older_library(tmp_path, compiler):
    (tmp_path / "librpidoa-portable.so").write_text("stale")
    command = [sys.executable, "-m", "rpidoa_cli.doa.kernel.build", tmp_path]
    result = subprocess.run(command, env=os.environ | {"CC": compiler}, capture_output=True, text=True)
    assert (result.returncode, list(tmp_path.iterdir())) == (1, []) and compiler in result.stderr


def test_a_library_that_does_not_match_is_not_loaded(tmp_path, monkeypatch):
    (tmp_path / "foreign.so").write_text("not for this system")
    assert binding.load(tmp_path / "foreign.so") is None
    monkeypatch.setattr(binding, "INTERFACE_VERSION", -1)
    assert binding.load(loader.LIBRARY_FOLDER / "librpidoa-portable.so") is None


def test_wrong_shapes_never_reach_the_c_code(kernel):
    if kernel == "numpy":
        pytest.skip("numpy checks its own")
    snapshots = Snapshots.of(tb.scene(4, 100))
    with pytest.raises(ValueError, match="outside"):
        loader.active().sum_windows(Block(snapshots, np.array([0, 51]), 50), Wanted())
    with pytest.raises(ValueError, match="C-ordered"):
        loader.active().multiply(Block(snapshots, np.array([0, 50]), 50), np.ones((2, 1, 3), complex))
