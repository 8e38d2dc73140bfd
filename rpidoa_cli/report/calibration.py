"""The calibration file, with what the calibration does to each of its references."""

from pathlib import Path
from typing import Any

from rpidoa_cli.files import whole_file
from rpidoa_cli.pipeline.calibrate.solution import Solution
from rpidoa_cli.report.text import encodable, to_json


def write_calibration_file(path: Path, solution: Solution) -> dict[str, Any]:
    """Gives the document that it wrote."""
    rows = [row | {"path": encodable(str(row["path"]))} for row in solution.rows]
    document = solution.calibration.document() | {"references": rows}
    with whole_file(path) as file:
        file.write(to_json(document, indent=True) + b"\n")
    return document
