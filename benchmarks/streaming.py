"""The main job on each path of the kernel, beside `cat`."""

import json
from pathlib import Path

import numpy as np

from benchmarks.harness import Command, Pair, both, empty, estimate, make_pair, side_by_side, table
from rpidoa_cli.doa.kernel.loader import available

PLAIN = "cf32"


def _by_channel(meta: Path, elements: int) -> np.ndarray:
    return np.ascontiguousarray(np.fromfile(meta.with_suffix(".sigmf-data"), np.complex64).reshape(-1, elements).T)


def _planar_npy(meta: Path, elements: int) -> Path:
    np.save(meta.with_suffix(".npy"), _by_channel(meta, elements))
    return meta.with_suffix(".npy")


def _collection(meta: Path, elements: int) -> Path:
    names = [f"{meta.stem}-{channel}" for channel in range(elements)]
    for name, samples in zip(names, _by_channel(meta, elements), strict=True):
        samples.tofile(meta.parent / f"{name}.sigmf-data")
        (meta.parent / f"{name}.sigmf-meta").write_text('{"global": {"core:datatype": "cf32_le"}}')
    path = meta.with_suffix(".sigmf-collection")
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": name} for name in names]}}))
    return path


def _cases(folder: Path, plain: Pair) -> dict[str, tuple[Command, Command]]:
    elements = plain.elements
    cases = {
        PLAIN: both(plain),
        "ci16": both(make_pair(folder, "ci16", elements, "--datatype", "ci16_le")),
        "cu8": both(make_pair(folder, "cu8", elements, "--datatype", "cu8")),
        "noise alone": both(make_pair(folder, "noise", elements, "--noise-only")),
    }
    metas = plain.meta, plain.twin
    whole, twin = (estimate(_planar_npy(meta, elements), "--channel-axis", 0) for meta in metas)
    cases["`.npy`, channel after channel"] = whole, twin
    if elements <= 64:
        whole, twin = (estimate(_collection(meta, elements)) for meta in metas)
        cases["collection"] = whole, twin
    if elements >= 64:
        three = make_pair(folder, "three", elements, "--angle", -20, "--angle", 10, "--angle", 14)
        cases |= {f"`--sources {sources}`": both(three, "--sources", sources) for sources in (3, "auto")}
    if elements == 64:
        cases["`--window all`"] = both(plain, "--window", "all")
    return cases


def streaming(folder: Path) -> None:
    environments = {path: {"RPIDOA_KERNEL": path} for path in available()}
    for elements in (5, 8, 64, 1024):
        empty(folder)
        plain = make_pair(folder, "plain", elements)
        cases = _cases(folder, plain)
        columns, cat_s = side_by_side(cases, environments, ["cat", plain.data])
        rows = []
        for case in cases:
            to_cat = case in (PLAIN, "`--window all`")
            times = [(took[case], cat_s if to_cat else took[PLAIN]) for took in columns.values()]
            cells = [f"{own_s * 1e3:.0f} ms, {own_s / other_s:.2f}×" for own_s, other_s in times]
            rows.append([case, "cat" if to_cat else PLAIN, *cells])
        table(f"N = {elements}, where cat takes {cat_s * 1e3:.0f} ms", ["case", "against", *columns], rows)
