"""Holds each kernel's part of a scan to plain double-precision numpy."""

import numpy as np
import pytest
import textbook as tb
from hypothesis import given, settings
from hypothesis import strategies as st

from rpidoa_cli.doa.kernel import loader

pytestmark = pytest.mark.usefixtures("kernel")
SIZES = {"elements": st.integers(2, 21), "bins": st.sampled_from([2, 6, 16]), "seed": st.integers(0, 10**6)}


@settings(max_examples=40)
@given(**SIZES, count=st.integers(1, 10))
def test_the_fold_is_a_weighted_sum_of_four_frames(elements, bins, seed, count):
    rng = np.random.default_rng(seed)
    samples, taps = tb.gaussian(rng, (count + 3) * bins, elements), rng.normal(size=(4, bins))
    frames, gains = samples.reshape(-1, bins, elements), rng.random(elements)
    expected = [np.einsum("tb,tbn,n->bn", taps, frames[at : at + 4], gains) for at in range(count)]
    assert loader.active().fold(samples, taps, gains) == pytest.approx(np.array(expected), abs=1e-5)


@settings(max_examples=40)
@given(**SIZES)
def test_the_components_are_the_singular_vectors(elements, bins, seed):
    rng, count = np.random.default_rng(seed), min(elements - 1, 3)
    basis = np.linalg.qr(tb.gaussian(rng, elements, elements))[0]
    sizes = np.append([300, 60, 12][:count], np.ones(elements - count))
    spectra = ((tb.gaussian(rng, 32, bins, elements) * sizes) @ basis).astype(np.complex64)
    found = loader.active().find_components(spectra, np.arange(count), 8)
    for column, row in np.ndindex(2, bins // 2):
        cells = spectra[16 * column :][:16, 2 * row :][:, :2].transpose(1, 0, 2).reshape(32, -1).astype(complex)
        waveforms, values, vectors = np.linalg.svd(cells, full_matrices=False)
        assert np.abs(np.vecdot(found.vectors[column, row], vectors[:count])) == pytest.approx(values[:count], rel=1e-3)
        by_bin, times = waveforms.T[:count].reshape(count, 2, 16), np.arange(16) + 0.5
        power, lag = np.abs(by_bin) ** 2, (by_bin[..., 1:] * by_bin[..., :-1].conj()).sum(axis=(1, 2))
        moments = [power.sum(axis=1) @ times, power.sum(axis=1) @ times**2, power[:, 1].sum(axis=1), lag.real, lag.imag]
        assert found.moments[column, row] == pytest.approx(np.transpose(moments), rel=2e-3, abs=2e-3)
        rest = (np.abs(waveforms[:, count:] * values[count:]) ** 2).sum(axis=1).reshape(2, 4, 4)
        assert found.rest[column, row] == pytest.approx([*rest.sum(axis=(1, 2)), *rest.sum(axis=(0, 2))], rel=5e-3)
