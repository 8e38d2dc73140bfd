"""The calibration file, with what the calibration does to each of its references."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rpidoa_cli.capture.calibration_file import Calibration
from rpidoa_cli.files import whole_file
from rpidoa_cli.pipeline.calibrate import Reference
from rpidoa_cli.report.text import encodable, to_json


def write_calibration_file(path: Path, calibration: Calibration, references: Sequence[Reference]) -> dict[str, Any]:
    """Gives the document that it wrote."""
    fits = [{"path": encodable(reference.name), **reference.before_and_after(calibration)} for reference in references]
    document = calibration.document() | {"references": fits}
    with whole_file(path) as file:
        file.write(to_json(document, indent=True) + b"\n")
    return document
