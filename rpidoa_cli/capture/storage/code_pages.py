"""Readings of text that is not Unicode. Nothing in such text says which one is right."""

import contextlib
import re
from collections.abc import Iterator

# The two bytes of each one's everyday letters: Shift-JIS, EUC-KR, GBK and Big5. Korean's lie within those of GBK.
_DOUBLE_BYTE = {
    "cp932": rb"[\x81-\x9f][\x40-\xfc]",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xf7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
}
_OTHER_SINGLE_BYTE = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258")


def legacy_readings(raw: bytes) -> Iterator[str]:
    """The likeliest first. There is always one, since Windows-1252 is let off the bytes that it lacks."""
    likely = [name for name, letter in _DOUBLE_BYTE.items() if _is_written_in(letter, raw)]
    for name in dict.fromkeys([*likely, "cp1252", *_DOUBLE_BYTE, *_OTHER_SINGLE_BYTE]):
        with contextlib.suppress(UnicodeDecodeError):
            yield raw.decode(name, errors="replace" if name == "cp1252" else "strict")


def _is_written_in(letter: bytes, raw: bytes) -> bool:
    """One such letter alone may be a Western accent or quote, and the character after it."""
    return re.search(letter * 2, raw) is not None and re.sub(letter, b"", raw).isascii()
