"""The twin's functions, as a `Kernel`."""

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa import linalg
from rpidoa_cli.doa.kernel.iteration import Iteration, Rule
from rpidoa_cli.doa.kernel.twin import cells, channelizer, patches, products, roots, snapshots, steps, sums


class Twin:
    name = "numpy"

    sum_windows = staticmethod(sums.sum_windows)
    sum_and_iterate = staticmethod(snapshots.sum_and_iterate)
    iterate_snapshots = staticmethod(snapshots.iterate_snapshots)
    multiply = staticmethod(products.multiply)
    beamform = staticmethod(products.beamform)
    orthonormal = staticmethod(linalg.orthonormal)
    polish_roots = staticmethod(roots.polish_roots)
    lag_images = staticmethod(products.lag_images)
    channelize = staticmethod(channelizer.channelize)
    reduce_cells = staticmethod(cells.reduce_cells)
    find_patches = staticmethod(patches.find_patches)

    @staticmethod
    def iterate_matrices(matrices: Complex, trace: Real, iteration: Iteration, limit: int) -> None:
        def product(windows: Integers, vectors: Complex) -> Complex:
            return vectors @ (matrices if len(windows) == len(matrices) else matrices[windows]).mT

        steps.iterate(product, trace, Rule.for_matrices(iteration.width), iteration, limit)


TWIN = Twin()
