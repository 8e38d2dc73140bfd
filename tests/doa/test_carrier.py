import re

import numpy as np
import pytest
import textbook as tb


def named_angles(estimate, samples, *flags):
    np.save("capture.npy", samples.astype(np.complex64))
    return [
        float(text) for text in re.findall(r"plane wave from (\S+)°.*--keep-dc", estimate("capture.npy", *flags).err)
    ]


@pytest.mark.parametrize("elements", [2, 4, 64])
@pytest.mark.parametrize("flags", [(), ("--window", "all")])
@pytest.mark.parametrize(("carrier_db", "other_db"), [(30, -99), (0, -99), (5, 10)])
def test_a_carrier_in_the_mean_is_named_with_its_angle(estimate, elements, flags, carrier_db, other_db):
    samples = tb.tone(elements, 8192, -40, 0, carrier_db) + tb.scene(elements, 8192, 25, other_db)
    assert named_angles(estimate, samples, *flags) == pytest.approx([-40], abs=1.5)


def test_a_receivers_own_offsets_are_none(estimate):
    rng = np.random.default_rng(3)
    for offsets in (np.full(4, 3 + 1j), *(3 * tb.gaussian(rng, 8, 4)), 3 * tb.gaussian(rng, 40)):
        assert not named_angles(estimate, tb.scene(len(offsets), 4096, 25, 0) + offsets)
