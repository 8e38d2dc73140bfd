"""A rough front for one more source, from a part of the band so narrow that the array does not spread it."""

import itertools

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.fronts.beam_spectra import unit_rows
from rpidoa_cli.doa.fronts.focusing import Beams
from rpidoa_cli.doa.fronts.rows import Rows
from rpidoa_cli.doa.fronts.setting import Setting, selected
from rpidoa_cli.doa.fronts.sphere import Waves, fit_waves
from rpidoa_cli.doa.linalg import orthonormal, row_sums, squared_magnitude, squared_norm
from rpidoa_cli.doa.noise import noise_edge

# Across a part, the phase between the array's centre and its edge changes by at most this, unless it is one group.
_PART_PHASE = 1.2
# A strong source needs few rows, and a weak one as many as there are.
STRONG_SNR, _STRONG_GROUPS = 0.1, 2
_STRONG_STEPS, _WEAK_STEPS = 2, 12
# A start is wanted to about this variance of each element's phase.
_ROUGH_VARIANCE = 0.03
_GUIDE_STRIDE = 4
_MOST_REPEATS = 32
# A repeat of the grid is ruled out if it explains less by this many times the noise of a beam.
_DECISIVE = 12.0


@bundle
class Start:
    """For the windows that are `promising`."""

    promising: Mask
    waves: Waves
    scale: Real
    is_unaliased: Mask


def next_front(
    setting: Setting, rows: Rows, live: Mask, beams: Beams | None, guides: Complex | None, snr: Real
) -> Start | None:
    """`beams` are of the sources so far. `guides` (windows, elements) point at the next, which has about this `snr`."""
    is_strong = guides is not None and bool((snr > STRONG_SNR).all())
    groups = _best_part(setting, rows, beams, guides, _STRONG_GROUPS if is_strong else rows.values.shape[1])
    windows = np.arange(len(groups))[:, None]
    values = rows.values[windows, groups] if beams is None else beams.remainder(groups)
    values = values.reshape(len(groups), -1, live.shape[1])
    if beams is not None:
        # An error of the array's gains leaves a ghost with a known waveform.
        waveforms = orthonormal(beams.waveforms[windows, groups].reshape(*values.shape[:2], -1).mT)
        values = values - waveforms.mT @ (waveforms.conj() @ values)
    vectors = values[windows[:, 0], squared_norm(values).argmax(axis=1)] if guides is None else guides
    for _ in range(_STRONG_STEPS if is_strong else _WEAK_STEPS):
        outputs = values @ orthonormal(vectors[:, None].astype(complex)).astype(values.dtype).conj().mT
        vectors = (outputs.conj().mT @ values)[:, 0]
    powers = squared_magnitude(outputs[..., 0]).astype(float) + 1e-300
    promising = np.ones(len(groups), bool)
    if rows.step and guides is None and (setting.options.detect or (beams and not setting.options.sources)):
        noise = squared_norm(values).sum(axis=1) / row_sums(live)
        promising = row_sums(powers) > noise * noise_edge(live.shape[1], rows.counts[windows, groups].sum(axis=1))
        if not promising.any():
            return None

    scales = rows.scales[windows, groups, None] + rows.step * np.arange(rows.values.shape[2])
    scale = np.maximum(np.vecdot(powers, scales.reshape(powers.shape)) / row_sums(powers), 1e-9)[promising]
    vectors, live = unit_rows(vectors[promising].astype(complex)), live[promising]
    unknown, variance = np.full((len(scale), setting.aperture.axes + 1), np.nan), np.full(len(scale), _ROUGH_VARIANCE)
    waves = fit_waves(setting, vectors, live, scale, variance, unknown, curved=setting.may_curve)
    is_unaliased = np.zeros(len(scale), bool)
    if rows.step and setting.array.lattice:
        is_unaliased = _choose_repeats(setting, selected(rows, promising), live, waves, scale)
    return Start(promising, waves, scale, is_unaliased)


def _best_part(setting: Setting, rows: Rows, beams: Beams | None, guides: Complex | None, most: int) -> Integers:
    """The neighbouring groups with the most power that is still to be explained: (windows, groups)."""
    groups, length = rows.values.shape[1:3]
    if guides is not None and groups > 1:
        some = rows.values[:, :, ::_GUIDE_STRIDE] if most <= _STRONG_GROUPS else rows.values
        power = squared_norm((some @ guides.conj().astype(some.dtype)[:, None, :, None])[..., 0])
        # A narrow signal may lie between the rows that were taken.
        power = power if some is rows.values else (power + power.mean(axis=1, keepdims=True)) * rows.power
    else:
        power = rows.power if beams is None else beams.left()
    count = int(
        np.clip(_PART_PHASE * 2 / (setting.aperture.radius * rows.step * length + 1e-300), 1, min(most, groups))
    )
    order = np.argsort(rows.scales[0], kind="stable")
    # A low frequency says little about the direction.
    summed = np.pad(np.cumsum((power * rows.scales**2)[:, order], axis=1), ((0, 0), (1, 0)))
    return np.asarray(order[(summed[:, count:] - summed[:, :-count]).argmax(axis=1)[:, None] + np.arange(count)])


def _choose_repeats(setting: Setting, rows: Rows, live: Mask, waves: Waves, scale: Real) -> Mask:
    """A grid's repeats have the same phases, but other delays. It moves `waves` to the right ones where that shows."""
    aperture = setting.aperture
    reach = np.linalg.norm(np.linalg.inv(aperture.to_cosines), axis=0) * scale.max() / (2 * np.pi)
    ranges = (range(-most, most + 1) for most in np.minimum(np.floor(reach + 0.52), _MOST_REPEATS).astype(int))
    turns = np.array(sorted(itertools.product(*ranges), key=lambda turn: np.abs(turn).sum())[: 4 * _MOST_REPEATS])
    nearest = waves.fronts[:, :-1] * scale[:, None] / (2 * np.pi)
    repeats = ((nearest - np.rint(nearest))[:, None] + turns) * (2 * np.pi / scale[:, None, None])
    is_visible = np.linalg.norm(repeats @ aperture.to_cosines, axis=2) < 1.02
    is_visible[:, 0] |= ~is_visible.any(axis=1)
    is_ambiguous = is_visible.sum(axis=1) > 1
    left = np.where(is_visible, 0.0, np.inf)
    for turn in np.flatnonzero(is_visible[is_ambiguous].any(axis=0)):
        some = np.flatnonzero(is_ambiguous & is_visible[:, turn])
        leads = aperture.leads(np.hstack([repeats[some, turn], waves.fronts[some, -1:]])[:, None])[0]
        left[some, turn] = Beams(selected(rows, some), leads, 1.0 * live[some, None]).left().sum(axis=1)
    ranked = np.sort(np.pad(left, ((0, 0), (0, 1)), constant_values=np.inf), axis=1)
    is_decided = ranked[:, 1] - ranked[:, 0] > _DECISIVE * ranked[:, 0] / (rows.counts.sum(axis=1) * row_sums(live))
    waves.fronts[:, :-1] = repeats[
        np.arange(len(left)), np.where(is_decided, left.argmin(axis=1), is_visible.argmax(axis=1))
    ]
    return np.asarray(is_decided)
