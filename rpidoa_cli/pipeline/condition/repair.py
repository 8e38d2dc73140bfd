"""Repairs samples that would spoil the sums: non-finite, struck, extreme, or drowned in their mean."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.kernel.block import SAFE_POWER, Block, Sums, Wanted
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import row_sums, squared_norm
from rpidoa_cli.pipeline.condition.impulses import struck_snapshots

# Beyond this ratio, subtracting the mean's power afterwards would cancel more than five of a float's 24 bits.
_SAFE_DC_RATIO = 30.0


def _mean_powers(sums: Sums) -> tuple[Real, Real]:
    """Per sample of each window: the whole power, and that of the mean."""
    samples = sums.count * sums.power.shape[1]
    return row_sums(sums.power) / samples, squared_norm(sums.total) / (samples * sums.count)


def _is_unsafe(power: Real, dc_power: Real, remove_dc: bool) -> Mask:
    unsafe: Mask = ~((power > SAFE_POWER[0]) & (power < SAFE_POWER[1]))
    return unsafe | (dc_power > _SAFE_DC_RATIO * (power - dc_power)) if remove_dc else unsafe


class Repair:
    """Zeroes non-finite snapshots and with `blank` impulses, rescales extreme ones and takes out an overwhelming mean.

    Healthy blocks pass untouched. The first block with a signal fixes each window's scale and offset.
    """

    def __init__(self, windows: int, elements: int, remove_dc: bool, blank: bool) -> None:
        self._remove_dc, self._blank = remove_dc, blank
        self._undecided = np.ones(windows, bool)
        self._adjusted = np.zeros(windows, bool)
        self._exponent = np.zeros(windows, np.int32)  # The samples are multiplied by 2 to this power.
        self.offset = np.zeros((windows, elements), np.complex128)
        self.non_finite = np.zeros(windows, bool)
        self.changed = np.zeros(windows, bool)
        self._mended: list[tuple[Integers, Integers]] = []  # for each block: its windows, and its struck snapshots

    def __call__(self, block: Block, sums: Sums) -> tuple[Block, Sums]:
        """Gives the next block and its sums as they are after the repair."""
        power, dc_power = _mean_powers(sums)
        deciding = self._undecided.copy()
        if not power.all():
            # The squares of very small samples are zero too, but their sums are not.
            deciding &= (power != 0) | sums.total.any(axis=1)
        self._adjusted |= deciding & _is_unsafe(power, dc_power, self._remove_dc)
        self._undecided &= ~deciding
        struck = np.flatnonzero(struck_snapshots(block)) if self._blank else np.empty(0, int)
        is_mended = self._adjusted | ~np.isfinite(power)
        is_mended[struck // block.length] = True
        windows = np.flatnonzero(is_mended)
        self._mended.append((windows, struck))
        if not len(windows):
            return block, sums

        self.changed[windows] = True
        block, count = self._mend(block, windows, struck, deciding[windows])
        sums = active().sum_windows(block, Wanted(outer=sums.outer is not None))
        sums.count[windows] = count
        return block, sums

    def again(self, number: int, block: Block) -> Block:
        """Repeats what was done to the block of this number."""
        windows, struck = self._mended[number]
        return self._mend(block, windows, struck, np.zeros(len(windows), bool))[0] if len(windows) else block

    def _mend(self, block: Block, windows: Integers, struck: Integers, is_new: Mask) -> tuple[Block, Integers]:
        values = np.array(block.values(), order="C")
        is_struck = np.zeros(values.shape[:2], bool)
        is_struck.flat[struck] = True
        values[windows], count = self._mend_values(values[windows], windows, is_struck[windows], is_new)
        return Block.of(values), count

    def _mend_values(
        self, values: Complex, windows: Integers, is_struck: Mask, is_new: Mask
    ) -> tuple[Complex, Integers]:
        """Works in place, and also gives how many snapshots of each window are left."""
        finite = np.isfinite(values)
        self.non_finite[windows] |= ~finite.all(axis=(1, 2))
        # A channel without a single finite value is dead, and must not take the others with it.
        is_dead = ~finite.any(axis=1, keepdims=True)
        is_kept = (finite | is_dead).all(axis=2) & finite.any(axis=2) & ~is_struck
        usable, count = finite & np.expand_dims(is_kept, 2), is_kept.sum(axis=1)
        values[~usable] = 0

        floats = values.view(values.real.dtype)
        _, peak_exponent = np.frexp(np.abs(floats[is_new]).max(axis=(1, 2)))
        self._exponent[windows[is_new]] = -peak_exponent
        np.ldexp(floats, self._exponent[windows, None, None], out=floats)
        if self._remove_dc:
            total = values[is_new].sum(axis=1, dtype=np.complex128)
            self.offset[windows[is_new]] = total / np.maximum(count[is_new], 1)[:, None]
            np.subtract(values, self.offset[windows, None].astype(values.dtype), out=values, where=usable)
        return values, count
