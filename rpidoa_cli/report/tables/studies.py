"""The tables of `crlb`, `bench`, `info` and `calibrate`."""

from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

from rpidoa_cli.quantities import format_hertz
from rpidoa_cli.report.tables.drawing import number, write_lines, write_table

Row = dict[str, Any]
_SHOWN_ROWS = 64
_TEXT = ("method", "start", "note", "reference", "errors", "state", "datetime")


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    scale, unit = next(((scale, unit) for scale, unit in ((1, "s"), (1e-3, "ms")) if seconds >= scale), (1e-6, "µs"))
    return f"{seconds / scale:.3g} {unit}"


def _errors(errors: list[float]) -> str:
    shown = [f"{error:.0e}" for error in errors]
    return " ".join(shown if len(shown) <= 6 else [*shown[:4], "...", shown[-1]])


def _convergence_note(row: Row) -> str:
    stalled = f"stalled at {row['stalled_at']}, restarted" if row["stalled_at"] else ""
    return stalled if row["converged"] else "not converged"


def _column(key: str, spec: str) -> Callable[[Row], str]:
    return lambda row: number(row.get(key), spec)


_SIZE = {"elements": _column("elements", "d"), "snapshots": _column("snapshots", "d")}
_SNR = {"SNR dB": _column("snr_db", "g")}
Columns = dict[str, Callable[[Row], Any]]
BOUNDS: Columns = {
    **_SIZE,
    **_SNR,
    "angle °": _column("angle_deg", "g"),
    "deterministic °": _column("deterministic_deg", ".5g"),
    "stochastic °": _column("stochastic_deg", ".5g"),
    "elevation °": _column("elevation_deg", "g"),
    "its stochastic °": _column("elevation_stochastic_deg", ".5g"),
    "range m": lambda row: (number(row["range_m"], "g") or "inf") if "range_m" in row else "",
    "its stochastic m": _column("range_stochastic_m", ".5g"),
    "note": lambda row: row["note"] or "",
}
COST: Columns = {
    "method": lambda row: row["method"],
    **_SIZE,
    "iterations": _column("iterations", ".1f"),
    "FLOPs": _column("flops", ".3g"),
    "paper's FLOPs": _column("flops_paper", ".3g"),
    "per estimate": lambda row: _duration(row["seconds"]),
    "note": lambda row: f"skipped: {row['skipped']}" if row["skipped"] else "",
}
ACCURACY: Columns = {
    "method": COST["method"],
    **_SIZE,
    **_SNR,
    "trials": _column("trials", "d"),
    "RMSE °": _column("rmse_deg", ".4g"),
    "bound °": _column("crlb_deg", ".4g"),
    "ratio": lambda row: number(row["rmse_deg"] and row["crlb_deg"] and row["rmse_deg"] / row["crlb_deg"], ".2f"),
    "elevation RMSE °": _column("elevation_rmse_deg", ".4g"),
    "its bound °": _column("elevation_crlb_deg", ".4g"),
    "note": COST["note"],
}
CONVERGENCE: Columns = {
    "start": lambda row: row["init"],
    "elements": _SIZE["elements"],
    **_SNR,
    "angle °": BOUNDS["angle °"],
    "tolerance": _column("tolerance", "g"),
    "iterations": _column("iterations", "d"),
    "bound": _column("iterations_bound", "d"),
    "errors": lambda row: _errors(row["errors"]),
    "note": _convergence_note,
}
_CHANNELS: Columns = {
    "channel": _column("channel", "d"),
    "power dB": lambda row: number(row["power_db"], ".1f") or "-inf",
    "DC dB": lambda row: "" if row["dc_db"] is None else number(row["dc_db"], ".1f") or "-inf",
    "clipped %": lambda row: number(100 * row["clipped_fraction"], ".2f"),
    "non-finite": lambda row: row["non_finite"] or "",
    "delay, samples": _column("delay_samples", "z.2f"),
    "state": lambda row: "dead" if row["dead"] else "clipped" if row["clipped_fraction"] else "",
}
_SEGMENTS: Columns = {
    "start sample": _column("start_sample", "d"),
    "snapshots": _SIZE["snapshots"],
    "lost before": lambda row: row["lost_before"] or "",
    "frequency": lambda row: format_hertz(row["frequency_hz"]) if row["frequency_hz"] else "",
    "spacing λ": _column("spacing_wavelengths", ".4g"),
    "spacing mm": lambda row: number(row["spacing_m"] and 1000 * row["spacing_m"], ".2f"),
    "heading °": _column("heading_deg", "g"),
    "datetime": lambda row: row["datetime"] or "",
}
_GAINS: Columns = {
    "channel": _CHANNELS["channel"],
    "gain dB": _column("gain_db", "z.2f"),
    "phase °": _column("phase_deg", "z.2f"),
    "delay, samples": _column("delay_samples", "z.3f"),
}
_REFERENCES: Columns = {
    "reference": lambda row: row["path"],
    "angle °": BOUNDS["angle °"],
    "fit before": _column("fit_before", ".4f"),
    "fit after": _column("fit_after", ".4f"),
    "error before °": _column("error_before_deg", "z.3f"),
    "error after °": _column("error_after_deg", "z.3f"),
    "error if left out °": _column("error_left_out_deg", "z.3f"),
}


def write_rows(file: BinaryIO, columns: Columns, rows: Sequence[Row]) -> None:
    write_table(file, list(columns), [[cell(row) for cell in columns.values()] for row in rows], _TEXT)


def _write_some(file: BinaryIO, columns: Columns, rows: Sequence[Row], what: str) -> None:
    write_lines(file, [""])
    write_rows(file, columns, rows[:_SHOWN_ROWS])
    if len(rows) > _SHOWN_ROWS:
        write_lines(file, [f"({_SHOWN_ROWS} of {len(rows):,} {what}; --json gives all)"])


def write_info(file: BinaryIO, info: Row) -> None:
    rate = (
        f"{info['duration_s']:.6g} s at {format_hertz(info['sample_rate_hz'])}"
        if info["sample_rate_hz"]
        else "sample rate unknown"
    )
    marked = f", {info['annotations']:,} annotations" if info["annotations"] else ""
    size = f"{info['elements']:,} channels × {info['snapshots']:,} snapshots"
    write_lines(file, [f"{info['path']}: {info['format']}, {info['datatype']}", f"{size}, {rate}{marked}"])
    if info["array"]:
        figures = [
            f"Array: {info['array']}",
            info["beamwidth_deg"] and f"beamwidth {info['beamwidth_deg']:.3g}°",
            info["highest_sidelobe_db"] is not None and f"highest sidelobe {info['highest_sidelobe_db']:z.1f} dB",
            info["unambiguous_hz"]
            and f"unambiguous up to {format_hertz(float(format(info['unambiguous_hz'], '.4g')))}",
        ]
        write_lines(file, [", ".join(str(figure) for figure in figures if figure)])
    _write_some(file, _SEGMENTS, info["segments"], "segments")
    channels = info["channels"]
    if len(channels) > _SHOWN_ROWS:
        channels = sorted(
            channels,
            key=lambda row: not (row["dead"] or row["clipped_fraction"] or row["non_finite"] or row["delay_samples"]),
        )
    _write_some(file, _CHANNELS, channels, "channels, the faulty ones first")


def write_calibration(file: BinaryIO, gains: Sequence[Row], document: Row) -> None:
    write_rows(file, _REFERENCES, document["references"])
    _write_some(file, _GAINS, gains, "channels")
    if "expected_errors_deg" in document:
        expected, plain = (
            " and in elevation ".join(f"{error:.3g}°" for error in document[key])
            for key in ("expected_errors_deg", "plain_errors_deg")
        )
        model = (
            f"The gains change with direction; plain ones would leave {plain}."
            if "variation" in document
            else "The gains are plain."
        )
        write_lines(file, ["", f"Expected error, from leaving each reference out: {expected} RMS. {model}"])
