import numpy as np
import pytest
import textbook as tb
from hypothesis import given
from hypothesis import strategies as st

from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.arrays.model import ArrayModel

LINES = {"elements": st.integers(2, 300), "spacing": st.floats(0.1, 3), "angle": st.floats(-89, 89)}


@given(**LINES)
def test_the_fast_response_is_that_of_the_positions(elements, spacing, angle):
    line = UniformLine(elements, spacing)
    wavevector = line.phase_step(angle)[None]
    expected = tb.steering(elements, angle, spacing)[0]
    assert line.response(wavevector) == pytest.approx(expected, abs=1e-9)
    assert ArrayModel.response(line, wavevector) == pytest.approx(expected, abs=1e-9)


@given(**LINES)
def test_the_derivative_is_that_about_the_centre(elements, spacing, angle):
    line = UniformLine(elements, spacing)
    step, centred = line.phase_step(angle), np.arange(elements) - (elements - 1) / 2
    difference = (np.exp(1e-6j * centred) - np.exp(-1e-6j * centred)) / 2e-6 * tb.steering(elements, angle, spacing)
    assert line.derivatives(step[None]) == pytest.approx(difference, abs=1e-5)
    assert line.spread[0, 0] == pytest.approx(elements * (elements**2 - 1) / 12)


@given(**LINES)
def test_the_aliases_are_the_grating_lobes(elements, spacing, angle):
    line = UniformLine(elements, spacing)
    sines = np.sin(np.radians(angle)) + np.delete(np.arange(-7, 8), 7) / spacing
    found = np.sin(np.radians(line.aliases_deg(np.array(angle))))
    assert found[np.abs(found) < 0.999999] == pytest.approx(sines[np.abs(sines) < 0.999999])
    step = line.phase_step(angle)[None]
    assert np.nan_to_num(line.likeness(step, line.aliases(step)), nan=1) == pytest.approx(1)
    assert line.likeness(step, step + 2 * np.pi / elements) == pytest.approx(0, abs=1e-12)


@given(**LINES)
def test_the_coarse_search_lands_on_the_beam(elements, spacing, angle):
    line, rows = UniformLine(elements, spacing), tb.steering(elements, angle, spacing)[None]
    for found in (line.search_rows(rows, 1), line.search_matrices(rows.mT @ rows.conj(), 1)):
        assert line.likeness(found, line.phase_step(angle)[None]) > 0.985
