"""What a kernel does. The C library and its twin both have these functions, and give the same up to rounding."""

from typing import Protocol

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.block import Block, SampleCovariance, Sums, Wanted
from rpidoa_cli.doa.kernel.iteration import Iteration, Pause
from rpidoa_cli.doa.kernel.spectra import Bank, CellPlan, CellSums, Channelized, Components, PatchPlan


@bundle
class Polish:
    """The limits of a search for a root. The lengths are in radians."""

    longest_step: float
    last_step: float
    farthest: float  # from the real axis
    most_steps: int


class Kernel(Protocol):
    """`vectors` are (windows, vectors, elements) throughout. `limit` is the most steps that a window may have taken."""

    @property
    def name(self) -> str: ...

    def sum_windows(self, block: Block, wanted: Wanted) -> Sums:
        """One walk over each window."""

    def sum_and_iterate(
        self,
        block: Block,
        wanted: Wanted,
        weights: Complex | None,
        remove_mean: bool,
        iteration: Iteration,
        pause: Pause,
        limit: int,
    ) -> Sums:
        """The same sums, and power iteration on each window while it is in the cache.

        A window that is silent, not finite or above the safe power takes no step. One that stands clear of the noise
        may be given its lag images too.
        """

    def iterate_snapshots(self, covariance: SampleCovariance, trace: Real, iteration: Iteration, limit: int) -> None:
        """Goes on until enough vectors of each window have settled."""

    def iterate_matrices(self, matrices: Complex, trace: Real, iteration: Iteration, limit: int) -> None:
        """The same for Hermitian (windows, elements, elements)."""

    def multiply(self, block: Block, vectors: Complex) -> Complex:
        """(Σ y·yᴴ)·v over the snapshots y, for each vector v."""

    def beamform(self, block: Block, vectors: Complex) -> Complex:
        """vᴴ·y for each vector and snapshot: (windows, vectors, snapshots)."""

    def lag_images(self, block: Block, vectors: Complex, mean: Complex | None) -> Complex:
        """Σ z[t]·conj(vᴴ·z[t − 1]) for each vector v, where z is a snapshot less its window's `mean`."""

    def orthonormal(self, vectors: Complex) -> Complex:
        """Orthonormal vectors whose leading ones span what the leading `vectors` span."""

    def polish_roots(self, lags: Complex, seeds: Real | Complex, known: Complex | None, polish: Polish) -> Complex:
        """The root of Σ c[m]·exp(−j·m·φ) that each of (windows, seeds) leads to, or NaN.

        `lags` is (windows, lags), from c[0] up, and c[−m] = conj(c[m]). The roots `known` are avoided.
        """

    def channelize(
        self, block: Block, bank: Bank, bins: range, wanted: Wanted | None = None, cells: CellPlan | None = None
    ) -> Channelized:
        """Some `bins` of each window, which is one frame.

        While a window is in the cache, it gives its sums and the power of all its bins if any sums are `wanted`, and
        the sums of its `cells`. With those, the bins themselves need not be kept.
        """

    def reduce_cells(self, values: Complex, plan: CellPlan) -> CellSums:
        """The same sums of cells, for (windows, bins, elements) that were kept."""

    def find_patches(
        self, block: Block, bank: Bank, gains: Real, wanted: Wanted, plan: PatchPlan
    ) -> tuple[Components, Sums]:
        """Each window is a column of frames, whose spectra never leave the cache. The channels get these `gains`,
        which are real unless the plan has a mixing.
        """
