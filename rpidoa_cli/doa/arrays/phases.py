"""The powers of a phase step, which the uniform line and its polynomials are made of."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real


def steering(phase_step: Real | Complex, elements: int) -> Complex:
    """exp(+j·n·φ) for n below `elements`, along a new last axis. φ is in radians, and may be complex.

    >>> steering(np.array(np.pi / 2), 3).round(9).tolist()
    [(1+0j), 1j, (-1+0j)]
    """
    powers = np.empty((*np.shape(phase_step), elements), np.complex128)
    powers[..., 0] = 1
    powers[..., 1:] = np.exp(1j * phase_step)[..., None]
    # A running product is several times faster than an exponential per element.
    return np.multiply.accumulate(powers, axis=-1, out=powers)


def phasors(phases: Real) -> Complex:
    """exp(+j·phase). Two real functions are quicker than the complex one."""
    values = np.empty(phases.shape, np.result_type(phases, np.complex64))
    np.cos(phases, out=values.real)
    np.sin(phases, out=values.imag)
    return values


def wrap(phase: Real) -> Real:
    """The same phase within [−π, π]."""
    wrapped: Real = phase - 2 * np.pi * np.rint(phase / (2 * np.pi))
    return wrapped


def turns(phases: Real) -> Complex:
    """exp(+j·phase) in single precision, which is ten times as quick and enough once whole turns are out."""
    cycles = phases * (1 / (2 * np.pi))
    cycles -= np.rint(cycles)
    return phasors(np.multiply(cycles, 2 * np.pi, dtype=np.float32))
