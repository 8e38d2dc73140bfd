"""Keeps text from a user or a file inert: in a terminal, in JSON and in a CSV cell."""

import io
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

SCHEMA = 1
# Controls, direction overrides, and the surrogates that stand for undecodable bytes in a file name.
# The patterns are slow to compile, so plain text is passed without them.
_UNPRINTABLE = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
_SURROGATES = "[\ud800-\udfff]"
_UNESCAPED_BY_JSON = "[\x7f-\x9f\u2028-\u202e\u2066-\u2069]"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _escaped(match: re.Match[str]) -> str:
    return match[0].encode("unicode_escape").decode()


def printable(text: str) -> str:
    return text if text.isprintable() else re.sub(_UNPRINTABLE, _escaped, text)


def encodable(text: str) -> str:
    """As it is, unless UTF-8 cannot hold it."""
    return text if text.isascii() else re.sub(_SURROGATES, _escaped, text)


def inert_json(encoded: bytes) -> bytes:
    if encoded.isascii():
        return encoded
    return re.sub(_UNESCAPED_BY_JSON, lambda match: f"\\u{ord(match[0]):04x}", encoded.decode()).encode()


def to_json(value: Any, *, indent: bool = False) -> bytes:
    """Strict JSON: NaN and infinity become null."""
    return inert_json(orjson.dumps(value, option=orjson.OPT_INDENT_2 if indent else None))


def to_json_lines(values: Iterable[Any]) -> bytes:
    return b"".join(to_json(value) + b"\n" for value in values)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run it as a formula.
        return (
            "'" + printable(value)
            if len(value) > 1 and value.lstrip()[:1] in ("=", "+", "-", "@")
            else printable(value)
        )
    if isinstance(value, list | tuple):
        return ";".join(map(str, value))
    return None if isinstance(value, float) and value - value != 0 else value


def to_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    import csv

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def timestamp(nanoseconds: int | None) -> str | None:
    """RFC 3339 in UTC, with microseconds, or nanoseconds where they are not zero."""
    if nanoseconds is None:
        return None
    seconds, fraction = divmod(nanoseconds, 10**9)
    try:
        moment = _EPOCH + timedelta(seconds=seconds)
    except OverflowError:
        return None
    return f"{moment.isoformat()[:19]}.{f'{fraction:09d}'.removesuffix('000')}Z"
