"""The random values of a scene. Each use of a seed has its own stream."""

import numpy as np

from rpidoa_cli.array_types import Complex

NOISE, SIGNAL, RECEIVER, HOPS = range(4)


def gaussian(key: list[int], shape: tuple[int, ...]) -> Complex:
    """Complex, of unit power."""
    floats = np.random.Generator(np.random.SFC64(key)).standard_normal((*shape, 2), np.float32)
    floats *= np.float32(np.sqrt(0.5))
    return floats.view(np.complex64)[..., 0]
