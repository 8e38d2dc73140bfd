"""Where the files of a recording lie."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from rpidoa_cli.capture.formats.stack import natural_order
from rpidoa_cli.errors import UsageError, excerpt, require

PROPERTIES, METADATA_PROPERTIES = "drf_properties.h5", "dmd_properties.h5"
METADATA_FOLDER = "metadata"
_TIME_FOLDER = re.compile(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d")
# A file begins with `tmp.` until it is complete.
_TIMED_FILE = re.compile(r"(?!tmp\.|\.).+@[\d.]+\.h5")


def is_channel(folder: str | Path) -> bool:
    return os.path.isfile(os.path.join(folder, PROPERTIES))


def is_part(folder: str | Path) -> bool:
    """Whether its files belong to a recording, as samples or as Digital Metadata."""
    return is_channel(folder) or os.path.isfile(os.path.join(folder, METADATA_PROPERTIES))


def channel_folders(folder: Path) -> list[Path]:
    """The folder itself, or the channels in it, in natural order. There are none where it is no Digital RF."""
    if is_channel(folder):
        return [folder]
    with contextlib.suppress(OSError):
        names = [name for name in os.listdir(folder) if not name.startswith(".") and is_channel(folder / name)]
        return [folder / name for name in sorted(names, key=natural_order)]
    return []


def chosen_channels(folder: Path, dataset: str | None) -> list[Path]:
    channels = {channel.name: channel for channel in channel_folders(folder)}
    if not dataset or is_channel(folder):
        return list(channels.values())
    names = [name.strip("/ ") for name in ([dataset] if dataset in channels else dataset.split(","))]
    for name in names:
        if name not in channels:
            remedy = f"Give --dataset one or more of: {','.join(list(channels)[:20])}"
            raise UsageError(f"it has no channel folder {excerpt(name)}", remedy)
    require(len(set(names)) == len(names), "--dataset names a channel folder twice", "Name each once")
    return [channels[name] for name in names]


def timed_files(folder: Path) -> Iterator[str]:
    """The files of a channel or of its metadata in the order of time, as paths from that folder."""
    for subfolder in sorted(filter(_TIME_FOLDER.fullmatch, os.listdir(folder))):
        names = filter(_TIMED_FILE.fullmatch, os.listdir(folder / subfolder))
        yield from (f"{subfolder}/{name}" for name in sorted(names, key=natural_order))


def files_of(channels: Sequence[Path]) -> tuple[Path, ...]:
    files: list[Path] = []
    for channel in channels:
        metadata = channel / METADATA_FOLDER
        if is_part(metadata):
            files += [metadata / METADATA_PROPERTIES, *(metadata / name for name in timed_files(metadata))]
        files += [channel / PROPERTIES, *(channel / name for name in timed_files(channel))]
    return tuple(files)
