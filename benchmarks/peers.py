"""Races `rpidoa estimate` against doa_py and against scipy's way to one eigenvector, on the same samples."""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from doa_py.algorithm import root_music
from doa_py.arrays import UniformLinearArray
from scipy.linalg import blas, eigh
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

from benchmarks.harness import RPIDOA, WINDOW, both, estimate, make_pair, run, streaming_seconds, table

_TIMED_S = 2.0


def _doa_py_deg(window: np.ndarray) -> float:
    """It takes light to travel at 3e8 m/s, and has the opposite sign."""
    array = UniformLinearArray(window.shape[1], 0.5)
    return -float(root_music(window.T, 1, array, 3e8)[0])


def _eigenvector(window: np.ndarray) -> np.ndarray:
    last = window.shape[1] - 1
    covariance = blas.cherk(1.0, window.T)
    return eigh(covariance, lower=False, subset_by_index=(last, last), overwrite_a=True, check_finite=False)[1][:, 0]


def _eigenvector_deg(window: np.ndarray) -> float:
    """Not timed: the beam's peak, to check the vector."""
    vector, index = _eigenvector(window - window.mean(axis=0)).astype(complex), np.arange(window.shape[1])
    grid_step = 2 * np.pi / (16 * len(index))
    coarse = grid_step * np.abs(np.fft.fft(vector, 16 * len(index))).argmax()
    search = {"bounds": (-grid_step, grid_step), "options": {"xatol": 1e-12}}
    fine = minimize_scalar(lambda offset: -abs(np.exp(-1j * (coarse + offset) * index) @ vector), **search).x
    return float(np.degrees(np.arcsin((coarse + fine) / np.pi)))


def best_call_seconds(work: Callable[[], object]) -> float:
    """With one BLAS thread or all, whichever suits the peer."""
    best = np.inf
    for threads in (1, None):
        with threadpool_limits(threads):
            deadline = time.perf_counter() + _TIMED_S
            while (began := time.perf_counter()) < deadline:
                work()
                best = min(best, time.perf_counter() - began)
    return best


def peers(folder: Path) -> None:
    rows = []
    for elements in (8, 64, 1024):
        pair = make_pair(folder, "capture", elements)
        streaming_s = [streaming_seconds({"ours": both(pair)})["ours"]]
        window = np.array(pair.samples()[:WINDOW])
        source = json.loads(run(*estimate(pair.meta, "--count", WINDOW)))["sources"][0]
        gap = max(abs(peer(window) - source["angle_deg"]) for peer in (_doa_py_deg, _eigenvector_deg))
        if gap > 0.1 * source["crlb_deg"]:
            raise SystemExit(f"At N = {elements} a peer's angle is {gap:.2g}° from ours")
        # The peers take minutes, so ours is timed between them too, and a busy spell of the machine hits all alike.
        peers_s = []
        for peer in (_doa_py_deg, _eigenvector):
            peers_s.append(best_call_seconds(partial(peer, window)))
            streaming_s.append(streaming_seconds({"ours": both(pair)})["ours"])
        ours_s = min(streaming_s) / (pair.snapshots // WINDOW - 1)
        cells = [f"{ours_s * 1e3:.3g} ms"]
        for peer_s in peers_s:
            cells += [f"{peer_s * 1e3:,.{0 if peer_s > 0.02 else 2}f} ms", f"{peer_s / ours_s:,.0f}×"]
        rows.append([elements, *cells, f"{gap / source['crlb_deg']:.3f}"])
    headings = ["N", "rpi-pr", "doa_py", "ratio", "`cherk` + `eigh`", "ratio", "largest gap ÷ bound"]
    table(f"Per estimate, K = {WINDOW}", headings, rows)

    flags = ["--method", "rpi-pr,rpi-ri", "--elements", "1024,10240", "--snapshots", WINDOW, "--json"]
    took = {
        (row["method"], row["elements"]): row["seconds"] for row in json.loads(run(RPIDOA, "bench", *flags))["rows"]
    }
    pairs = {method: (took[method, 1024], took[method, 10240]) for method in ("rpi-pr", "rpi-ri")}
    rows = [[name, f"{a * 1e3:.2f} ms", f"{b * 1e3:.1f} ms", f"{b / a:.1f}×"] for name, (a, b) in pairs.items()]
    table("Growth, per estimate on one thread", ["method", "N = 1024", "N = 10,240", "growth"], rows)
