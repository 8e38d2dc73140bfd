"""A batch's columns as the records of docs/output.md. Every output format starts from these."""

from itertools import pairwise, repeat
from typing import Any

import numpy as np

from rpidoa_cli.pipeline.results import Batch, flag_names
from rpidoa_cli.report.text import encodable, timestamp

Record = dict[str, Any]
"""A missing number is None or NaN."""

CSV_WINDOW_COLUMNS = (
    "capture",
    "window",
    "start_sample",
    "snapshots",
    "time_s",
    "frequency_hz",
    "iterations",
    "flags",
)
CSV_SOURCE_COLUMNS = ("angle_deg", "crlb_deg", "snr_db", "fit", "azimuth_deg", "aliases_deg")
CSV_COLUMNS = (*CSV_WINDOW_COLUMNS, *CSV_SOURCE_COLUMNS, "datetime", "label", "band_low_hz", "band_high_hz")


def records(capture: str, batch: Batch, labelled: bool) -> list[Record]:
    found = ~np.isnan(batch.angle_deg)
    columns = (column[found].tolist() for column in (batch.angle_deg, batch.crlb_deg, batch.snr_db, batch.fit))
    sources: list[Record] = [
        {"angle_deg": angle, "crlb_deg": bound, "snr_db": snr, "fit": fit}
        for angle, bound, snr, fit in zip(*columns, strict=True)
    ]
    if batch.azimuth_deg is not None:
        for source, azimuth_deg in zip(sources, batch.azimuth_deg[found].tolist(), strict=True):
            source["azimuth_deg"] = azimuth_deg
    if batch.aliases_deg is not None:
        for source, candidates in zip(sources, batch.aliases_deg[found].tolist(), strict=True):
            if aliases_deg := [alias for alias in candidates if alias == alias]:
                source["aliases_deg"] = aliases_deg

    capture = encodable(capture)
    optional = (
        repeat(None) if column is None else column.tolist()
        for column in (batch.time_s, batch.frequency_hz, batch.iterations)
    )
    rows: list[Record] = [
        {
            "capture": capture,
            "window": window,
            "start_sample": start,
            "snapshots": snapshots,
            "time_s": time_s,
            "frequency_hz": frequency_hz,
            "iterations": iterations,
            "flags": flags,
            "sources": sources[first:end],
        }
        for window, start, snapshots, flags, (first, end), time_s, frequency_hz, iterations in zip(
            range(batch.first_window, batch.first_window + len(batch)),
            batch.start_sample.tolist(),
            batch.snapshots.tolist(),
            map(flag_names, batch.flags.tolist()),
            pairwise([0, *found.sum(axis=1).cumsum().tolist()]),
            *optional,
            strict=False,
        )
    ]
    extras = {
        "datetime": batch.datetime_ns and map(timestamp, batch.datetime_ns),
        "band_hz": None if batch.band_hz is None else batch.band_hz.tolist(),
        "label": repeat(batch.label and encodable(batch.label)) if labelled else None,
    }
    for key, values in extras.items():
        for row, value in zip(rows, values or (), strict=False):
            row[key] = value
    return rows


def csv_rows(record: Record) -> list[list[Any]]:
    """A row per source, or one with empty cells for a window without any."""
    before = [record[key] for key in CSV_WINDOW_COLUMNS]
    after = [record.get("datetime"), record.get("label"), *record.get("band_hz", (None, None))]
    return [[*before, *map(source.get, CSV_SOURCE_COLUMNS), *after] for source in record["sources"] or [{}]]
