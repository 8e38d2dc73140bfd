"""JSON as editors save it, and typed access to its fields. All JSON input comes through here."""

import contextlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import reading
from rpidoa_cli.capture.storage.code_pages import legacy_readings
from rpidoa_cli.errors import RpidoaError, excerpt

Fields = dict[str, Any]


def read_limited(path: Path) -> bytes:
    with reading():
        limits.check_metadata_size(path.stat().st_size)
        with open(path, "rb") as file:
            return file.read(limits.METADATA_BYTES)


def parse_object(
    raw: bytes, what: str, finds_its_files: Callable[[Fields], bool] = lambda _: True, list_key: str = ""
) -> Fields:
    """UTF-8, -16 or -32 with or without a mark, else the first legacy encoding in which it makes sense.

    A wrong one of those can garble only free text, and the names of files. With a `list_key`, a bare list is
    taken as that field.
    """
    with contextlib.suppress(UnicodeDecodeError):
        return _parsed(raw.decode(json.detect_encoding(raw)), what, list_key)
    failures = []
    for text in legacy_readings(raw):
        try:
            document = _parsed(text, what, list_key)
        except RpidoaError as error:
            failures.append(error.cause)
            continue
        if finds_its_files(document):
            return document
        failures.insert(0, f"{what} names a file that is not found")
    cause = f"{failures[0]}, perhaps because its encoding is not UTF-8"
    raise RpidoaError(cause, "Save it as UTF-8, and correct what is still wrong then")


def _parsed(text: str, what: str, list_key: str) -> Fields:
    too_deep = RpidoaError(
        f"{what} nests deeper than the limit of {limits.METADATA_DEPTH} levels", "Remove the nested fields"
    )
    try:
        document = json.loads(text.strip("\ufeff\0\x1a"), object_pairs_hook=_unambiguous, strict=False)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise RpidoaError(f"{what} is not valid JSON ({error})", "Correct it there, or restore the file") from None
    document = {list_key: document} if list_key and isinstance(document, list) else document
    if not isinstance(document, dict):
        raise RpidoaError(f"{what} is not a JSON object", "Restore the file")
    level: list[Any] = [document]
    for _ in range(limits.METADATA_DEPTH):
        children = (child for node in level for child in (node.values() if isinstance(node, dict) else node))
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return document
    raise too_deep


def _unambiguous(pairs: list[tuple[str, Any]]) -> Fields:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for key, value in pairs:
            if value is not fields[key] and value != fields[key]:
                raise ValueError(f"{excerpt(key)} has two different values")
    return fields


def wrong_field(key: str, value: object, wanted: str) -> RpidoaError:
    return RpidoaError(f"{key} is {excerpt(value)}, which is not {wanted}", "Correct that field")


def as_number(value: object, key: str) -> float:
    """Numbers in quotes count too."""
    try:
        number = float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not abs(number) < 1e19:
        raise wrong_field(key, value, "a usable number")
    return number


def number(fields: Fields, key: str) -> float | None:
    return None if fields.get(key) is None else as_number(fields[key], key)


def positive(fields: Fields, key: str) -> float | None:
    """Zero is how some writers say "unknown"."""
    value = number(fields, key)
    if value and value < 1e-18:
        raise wrong_field(key, fields[key], "a positive number")
    return value or None


def index(fields: Fields, key: str, default: int) -> int:
    value = number(fields, key)
    if value is None:
        return default
    if value < 0 or value != int(value):
        raise wrong_field(key, fields[key], "a whole number from 0 up")
    return fields[key] if isinstance(fields[key], int) else int(value)


def text(fields: Fields, key: str) -> str | None:
    value = fields.get(key)
    if value is not None and not isinstance(value, str):
        raise wrong_field(key, value, "text")
    return value


def objects(fields: Fields, key: str) -> list[Fields]:
    value = fields.get(key) or []
    # MATLAB writes a list of one as the object itself.
    value = [value] if isinstance(value, dict) else value
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise wrong_field(key, value, "a list of objects")
    return value
