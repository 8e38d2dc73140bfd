"""Holds every native path that this machine has to the twin, from the file to the record."""

import numpy as np
import pytest
import textbook as tb
from capture_files import quantised
from hypothesis import given, settings
from hypothesis import strategies as st

from rpidoa_cli import estimate, open_capture
from rpidoa_cli.doa.kernel import loader

OPTIONS = [
    {},
    {"method": "rpi-ri"},
    {"sources": 2},
    {"sources": "auto"},
    {"method": "rpi-ri", "sources": 2},
    {"method": "root-music"},
    {"keep_dc": True},
    {"init": "ones"},
    {"forward_backward": True},
    {"band_hz": "auto", "sample_rate_hz": 1e6},
]


def spoil(samples, fault, rng):
    row, channel = rng.integers(len(samples)), rng.integers(samples.shape[1])
    if fault in ("nan", "inf"):
        samples[row, channel] = samples[-1, -1] = float(fault)
    elif fault == "silence":
        samples[: len(samples) // 2] = 0
    elif fault == "dead":
        samples[:, samples.shape[1] // 2] = 0
    elif fault == "clipped":
        np.clip(samples.view(np.float32), -2, 2, out=samples.view(np.float32))
    elif fault == "dc":
        samples += np.float32(1000)
    elif fault:
        samples *= np.float32(fault)


def assert_paths_agree(capture, **options):
    results = {}
    for path in loader.available():
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("RPIDOA_KERNEL", path)
            results[path] = estimate(capture, **options)
    expected = results.pop("numpy")
    for path, found in results.items():
        for ours, twins in zip(found, expected, strict=True):
            assert (ours.flags, ours.snapshots, len(ours.sources)) == (twins.flags, twins.snapshots, len(twins.sources))
            for one, other in zip(ours.sources, twins.sources, strict=True):
                assert abs(one.angle_deg - other.angle_deg) <= (other.crlb_deg or 1) / 20, path
                # Further up, the noise is of the size of single precision's rounding.
                assert min(one.snr_db, 40) == pytest.approx(min(other.snr_db, 40), abs=0.05), path
    return expected


@pytest.fixture(autouse=True)
def _needs_a_native_path():
    if loader.available() == ["numpy"]:
        pytest.skip("the C kernel is not built")


@settings(max_examples=100)
@given(
    elements=st.sampled_from([3, 4, 5, 7, 8, 9, 17, 31, 33, 47, 64, 65, 131]),
    window=st.sampled_from([33, 100, 257, 1023, 1024]),
    datatype=st.sampled_from(["cf32_le", "cf32_le", "ci16_le", "ci8", "cu8"]),
    planar=st.booleans(),
    fault=st.sampled_from([None, "nan", "inf", "silence", "dead", "clipped", "dc", 1e12, 1e-12]),
    snr_db=st.sampled_from([-100, -8, 0, 10, 30]),
    options=st.sampled_from(OPTIONS),
    seed=st.integers(0, 10**6),
)
def test_any_file(tmp_path_factory, elements, window, datatype, planar, fault, snr_db, options, seed):
    rng = np.random.default_rng(seed)
    angles = [rng.uniform(-60, -15), rng.uniform(15, 60)][: 1 + ("sources" in options)]
    samples = tb.scene(elements, 3 * window + int(rng.integers(window)), angles, snr_db, seed)
    spoil(samples, None if fault in ("nan", "inf") and datatype != "cf32_le" else fault, rng)
    values = quantised(samples, datatype)
    path = tmp_path_factory.getbasetemp() / "any.raw"
    path.write_bytes((values.transpose(1, 0, 2) if planar else values).tobytes())
    capture = open_capture(path, datatype=datatype, elements=elements, channel_axis=0 if planar else 1)
    assert_paths_agree(capture, window=window, **options)


@pytest.mark.parametrize("elements", [5, 64, 1025])
@pytest.mark.parametrize("fault", [None, "dc", 1e12, 1e-12])
def test_the_agreed_angle_is_the_true_one(elements, fault):
    samples = tb.scene(elements, 2100, 41, 0)
    spoil(samples, fault, np.random.default_rng(0))
    for window in assert_paths_agree(samples):
        assert abs(window.sources[0].angle_deg - 41) < 4 * tb.bound_deg(elements, window.snapshots, 41, 0)
