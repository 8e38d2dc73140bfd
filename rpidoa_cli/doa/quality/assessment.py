"""Judges candidate directions: detection, SNR and fit."""

import numpy as np

from rpidoa_cli.array_types import Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.quality.candidates import Candidates
from rpidoa_cli.doa.quality.detection import Detector
from rpidoa_cli.doa.quality.fit import GOOD_FIT, is_poor, is_sidelobe, loss_to_noise, subspace_fit
from rpidoa_cli.doa.quality.power import Powers, source_powers

# No noise of any colour gathers so much power in one eigenvector: 20 dB per element.
_OVERWHELMING_SNR = 100.0


@bundle
class Quality:
    """Each is (windows, sources), but for the power of the noise in each window."""

    detected: Mask
    snr: Real
    fit: Real
    poor_fit: Mask
    noise: Real


def assess(candidates: Candidates, detector: Detector) -> Quality:
    fit = subspace_fit(candidates)
    powers = source_powers(candidates, (fit > GOOD_FIT) | np.reshape(candidates.is_alone, (-1, 1)), detector)
    loss = loss_to_noise(candidates, powers.noise)
    detected = _stands_out(candidates, powers, detector)
    if candidates.count > 1:
        detected &= ~is_sidelobe(fit, loss)
    snr = np.where(powers.snr > 0, powers.snr, np.nan)
    return Quality(detected, snr, fit, is_poor(candidates, fit, loss, detected), powers.noise)


def _stands_out(candidates: Candidates, powers: Powers, detector: Detector) -> Mask:
    overwhelming = candidates.values[:, -1] > _OVERWHELMING_SNR * candidates.subspace_elements * powers.noise
    signal = candidates.beams if candidates.decorrelated else candidates.vectors
    passes = detector.passes(candidates.windows, powers.snapshots_needed, signal, overwhelming)
    return np.asarray(passes & candidates.exists)
