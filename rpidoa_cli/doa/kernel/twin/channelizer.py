"""The filter bank: a polyphase fold and a Fourier transform (Crochiere and Rabiner, 1983)."""

import numpy as np

from rpidoa_cli.doa.kernel.block import Block, Wanted
from rpidoa_cli.doa.kernel.spectra import Bank, CellPlan, Channelized
from rpidoa_cli.doa.kernel.twin.cells import reduce_cells
from rpidoa_cli.doa.kernel.twin.sums import sum_windows
from rpidoa_cli.doa.linalg import squared_norm


def channelize(
    block: Block, bank: Bank, bins: range, wanted: Wanted | None = None, cells: CellPlan | None = None
) -> Channelized:
    from scipy.fft import fft  # several times as fast as numpy's in single precision

    samples = block.values()
    folded = samples[:, : bank.bins] * bank.taps[: bank.bins, None]
    for first in range(bank.bins, block.length, bank.bins):
        part = samples[:, first : first + bank.bins] * bank.taps[first : first + bank.bins, None]
        folded[:, : part.shape[1]] += part
    spectra = fft(folded, bank.bins, axis=1, overwrite_x=True)
    bank.remove_mean(spectra, spectra[:, bank.bins // 2, None].copy())
    values = np.ascontiguousarray(spectra[:, bins.start : bins.stop])
    power, sums = (squared_norm(spectra), sum_windows(block, wanted)) if wanted else (None, None)
    return Channelized(values, power, sums, reduce_cells(values, cells) if cells else None)
