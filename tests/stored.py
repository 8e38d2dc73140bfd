"""Samples in every layout and type that the kernel reads."""

import numpy as np
import textbook as tb
from hypothesis import strategies as st

from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.snapshots import Snapshots

SEEDS = st.integers(0, 10**6)
LAYOUTS = {
    "elements": st.integers(1, 140),
    "length": st.sampled_from([1, 2, 3, 7, 8, 9, 31, 100, 255, 256, 257, 600]),
    "hop": st.integers(1, 700),
    "component": st.sampled_from(["f4", "i2", "i1", "u1", ">i2"]),
    "planar": st.booleans(),
    "skew": st.integers(0, 7),
    "seed": SEEDS,
}


def stored(samples, component, planar, skew, rail=1.0):
    """The samples at an odd address, ending where their allocation does, and the values that they stand for."""
    component = np.dtype(component)
    values = np.stack([samples.real, samples.imag], axis=-1).astype(np.float32)
    raw = values
    if component.kind != "f":
        middle = 2 ** (8 * component.itemsize - 1)
        levels = np.clip(np.rint(values / np.abs(values).max() * 0.9 / rail * middle), -middle, middle - 1)
        raw, values = levels + middle * (component.kind == "u"), levels / middle
    raw = raw.astype(component).transpose((1, 0, 2) if planar else (0, 1, 2))
    data = np.frombuffer(bytes(skew) + raw.tobytes(), np.uint8).copy()[skew:]
    count, elements = samples.shape
    offsets = np.arange(elements) * count * 2 * component.itemsize if planar else None
    return Snapshots(data, component, elements, count, offsets), values.astype(float).view(complex)[..., 0]


def three_windows(elements, length, hop, component, planar, skew, seed):
    snapshots, values = stored(tb.scene(elements, 2 * hop + length, 20, 0, seed) + 0.3, component, planar, skew)
    starts = hop * np.arange(3)
    return Block(snapshots, starts, length), np.stack([values[start : start + length] for start in starts])


def close(found, expected, precision=2e-6):
    return found.shape == expected.shape and np.abs(found - expected).max() <= precision * np.abs(expected).max()
