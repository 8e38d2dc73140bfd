"""Arrays of any shape, and scenes on them from path lengths. Lengths are in wavelengths, which are a metre long."""

import numpy as np
import textbook as tb

import rpidoa_cli

METRE_HZ = tb.LIGHT_M_S


def circle(elements, radius):
    return radius * toward(np.arange(elements) * 360 / elements, 0)


def panel(rows, columns, spacing=0.5):
    return spacing * np.array([[0, -column, row] for row in range(rows) for column in range(columns)], float)


def toward(azimuth_deg, elevation_deg):
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.cos(elevation) * np.cos(azimuth), -np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


ARRAYS = {
    "5-circle": circle(5, 0.4),
    "16-circle": circle(16, 1.2),
    "8x8": panel(8, 8),
    "32x32": panel(32, 32),
    "scattered": np.random.default_rng(1).uniform(-4, 4, (48, 3)) * [1, 1, 0],
    "solid": np.random.default_rng(2).uniform(-1.5, 1.5, (24, 3)),
    "hilly": np.random.default_rng(3).uniform(-3, 3, (20, 3)) * [1, 1, 0.02],
    "sparse line": np.outer([0, 1, 4, 9, 15, 22, 32, 34], [0, -0.5, 0]),
    "uneven line": np.outer([0, 0.43, 1.21, 1.77, 2.9, 4.13], [0, -1, 0]),
}


def responses(points, directions_deg, distance=1e9):
    emitters = distance * toward(*np.array(directions_deg, float).reshape(-1, 2).T)
    # This is the distance less the path, in a form that keeps its digits.
    paths = np.linalg.norm(emitters[:, None] - points, axis=2)
    return np.exp(2j * np.pi * (2 * emitters @ points.T - (points**2).sum(axis=1)) / (distance + paths))


def scene(points, snapshots, directions_deg=(), snr_db=0.0, seed=0):
    rng = np.random.default_rng(seed)
    vectors = responses(points, directions_deg).astype(np.complex64)
    signals = tb.gaussian(rng, snapshots, len(vectors)) * np.float32(10) ** np.asarray(
        np.divide(snr_db, 20), np.float32
    )
    return signals @ vectors + tb.gaussian(rng, snapshots, len(points))


def bounds_deg(points, snapshots, directions_deg, snr_db, angles=2):
    """(emitters, angles), by Slepian and Bangs' formula. The emitters' covariance and the noise are unknown too."""
    directions = np.array(directions_deg, float).reshape(-1, 2)
    count, vectors = len(directions), responses(points, directions)
    slopes = [
        (responses(points, directions + step) - responses(points, directions - step)) / 2e-4
        for step in 1e-4 * np.eye(2)
    ]
    # All that changes lies in the span of these, so a large array shrinks to a few dimensions.
    basis = np.linalg.qr(np.vstack([vectors, *slopes]).T)[0]
    vectors, slopes, power = vectors @ basis.conj(), [slope @ basis.conj() for slope in slopes], 10 ** (snr_db / 10)
    halves = [power * np.outer(slope[at], vectors[at].conj()) for at in range(count) for slope in slopes[:angles]]
    halves += [
        (1j if b < a else 1) * np.outer(vectors[a], vectors[b].conj()) for a in range(count) for b in range(count)
    ]
    changes = np.array([half + half.conj().T for half in halves])
    terms = np.linalg.solve(power * vectors.T @ vectors.conj() + np.eye(basis.shape[1]), changes)
    information = snapshots * np.einsum("aij,bji->ab", terms, terms).real
    return np.sqrt(np.diag(np.linalg.inv(information))[: count * angles]).reshape(count, angles)


def estimate(samples, points, **keywords):
    return rpidoa_cli.estimate(samples, array=points, frequency_hz=METRE_HZ, **keywords)


def column(windows, name):
    return np.array([[getattr(source, name) for source in window.sources] for window in windows], float)


def misses_deg(windows, directions_deg):
    """(windows, emitters, 2), for emitters in the order of their azimuths."""
    found = np.stack([column(windows, "angle_deg"), column(windows, "elevation_deg")], axis=-1)
    return (found - np.reshape(directions_deg, (-1, 2)) + 180) % 360 - 180
