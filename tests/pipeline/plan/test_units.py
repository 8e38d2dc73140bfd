"""A mapped file is taken in units of several parts, and one long window in pieces. Neither may show in the results."""

import numpy as np
import pytest
import textbook as tb

from rpidoa_cli import estimate, open_capture
from rpidoa_cli.pipeline.plan import unit
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Settings

OPTIONS = [{}, {"method": "rpi-ri"}, {"sources": "auto"}, {"forward_backward": True}, {"channels": range(5, -1, -1)}]


def eventful(elements):
    """Windows of 512 that need each of the second looks: strong, weak, empty, and those that are repaired."""
    levels_db = [10, -10, -100, -6, 0, -100, -12, 3] * 5
    samples = np.vstack([tb.scene(elements, 512, 25, snr_db, seed) for seed, snr_db in enumerate(levels_db)])
    samples[512 * 3 + 7, 1] = samples[512 * 17, 0] = np.nan
    samples[512 * 9 : 512 * 10] += 1000
    samples[512 * 12 : 512 * 13] = 0
    samples[512 * 20 : 512 * 21, elements // 2] = 0
    return samples


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(("elements", "channel_axis"), [(6, 1), (40, 1), (40, 0)])
def test_parts_give_what_one_block_gives(tmp_path, monkeypatch, elements, channel_axis, options):
    samples = eventful(elements)
    expected = estimate(samples, window=512, **options)
    np.save(tmp_path / "c.npy", samples if channel_axis else samples.T.copy())
    capture = open_capture(tmp_path / "c.npy", channel_axis=channel_axis)
    monkeypatch.setattr(unit, "BATCH_BYTES", 3 * 512 * 8 * elements)
    monkeypatch.setattr("rpidoa_cli.pipeline.plan.planner.usable_cores", lambda: 2)
    assert len(next(Plan(capture, Settings(window=512)).units()).parts()) > 2
    for one, other in zip(expected, estimate(capture, window=512, **options), strict=True):
        assert (one.flags, one.snapshots, one.iterations) == (other.flags, other.snapshots, other.iterations)
        assert tb.angles([other]) == pytest.approx(tb.angles([one]), abs=1e-5)


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_workers_share_one_long_window(tmp_path, monkeypatch, workers):
    samples = tb.scene(12, 20_000, -40, 0)
    np.save(tmp_path / "c.npy", samples)
    monkeypatch.setattr(unit, "BATCH_BYTES", 1024 * 8 * 12)
    found = tb.angles(estimate(tmp_path / "c.npy", window=10_000, hop=1000, workers=workers))[:, 0]
    expected = [tb.root_music(tb.covariance(samples[start : start + 10_000]))[0] for start in range(0, 10_001, 1000)]
    assert found == pytest.approx(expected, abs=tb.bound_deg(12, 10_000, -40, 0) / 20)
