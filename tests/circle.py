"""An array that has no phase step, to show that a stage asks the model and assumes no line."""

import numpy as np

from rpidoa_cli.doa.arrays.model import ArrayModel


class Circle(ArrayModel):
    """Positions are in wavelengths. Only the stages after the search are tried on it."""

    def __init__(self, elements, radius_wavelengths):
        turns = 2 * np.pi * np.arange(elements) / elements
        super().__init__(radius_wavelengths * np.stack([np.cos(turns), np.sin(turns)], axis=1))

    search_cells = 30.0
    beam_map = matrix_map = peaks = None
