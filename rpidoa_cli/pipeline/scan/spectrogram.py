"""From a tile's samples to the components of its patches, with the channels' noise evened out."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.storage.datatypes import full_scale
from rpidoa_cli.doa.kernel.block import Block, Wanted
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.kernel.patches import PATCH_BINS, PATCH_FRAMES, Components
from rpidoa_cli.doa.linalg import row_sums, squared_magnitude
from rpidoa_cli.doa.segments.evidence import PatchScores, weigh
from rpidoa_cli.doa.segments.filter_bank import spectra_of
from rpidoa_cli.doa.segments.neighbours import bases_of, of_patches
from rpidoa_cli.doa.segments.parts import Spectrogram
from rpidoa_cli.pipeline.condition.health import clipped_windows, live_channels
from rpidoa_cli.pipeline.plan.unit import SAMPLE_BYTES
from rpidoa_cli.pipeline.results import flag_bit
from rpidoa_cli.pipeline.scan.plan import Tile

_MOST_COMPONENTS, _POWER_STEPS = 3, 3
# A read has a fixed cost, so it is large. A chunk of it stays in the cache on its way through the filter bank.
_READ_BYTES, _CHUNK_BYTES = 16 << 20, 2 << 20
# The channels' noise is measured on about so many patches of a tile.
_LEVELLED_PATCHES = 256
_SURE_EVIDENCE = 12.0
_EVEN_VARIANCE = 0.005  # of the logarithms of the powers: 0.3 dB


@bundle
class Health:
    flags: Integers  # for each column
    dead: Mask
    power: Real  # (columns, rows), as received


class _Reader:
    def __init__(self, tile: Tile) -> None:
        self._tile, self._context = tile, tile.context
        self.flags = np.zeros(len(tile.first_frames), int)
        self._whole = tile.context.read(tile.start, tile.length) if tile.context.samples.sequential else None

    def chunks(self) -> Iterator[Complex]:
        """The samples of all columns in order, each chunk with its spare frames."""
        frames, grid = self._tile.first_frames, self._tile.grid
        column_bytes = grid.column_snapshots * self._context.elements * SAMPLE_BYTES
        step, length = max(_READ_BYTES // column_bytes, 1), max(_CHUNK_BYTES // column_bytes, 1) * grid.column_snapshots
        in_step = len(frames) - (frames[-1] != frames[0] + PATCH_FRAMES * (len(frames) - 1))
        runs = [range(first, min(first + step, in_step)) for first in range(0, in_step, step)]
        for columns in filter(None, [*runs, range(in_step, len(frames))]):
            samples = self.samples(columns)
            for first in range(0, len(columns) * grid.column_snapshots, length):
                yield samples[first : first + length + grid.spare_snapshots]

    def samples(self, columns: range) -> Complex:
        """Of consecutive columns: calibrated and whitened if there is a noise to whiten by, and all finite."""
        tile, context, grid = self._tile, self._context, self._tile.grid
        start = tile.span.start + tile.first_frames[columns.start] * grid.bins
        count = len(columns) * grid.column_snapshots + grid.spare_snapshots
        stored, first = (self._whole, start - tile.start) if self._whole else (context.read(start, count), 0)
        block = Block(
            stored,
            first + grid.spare_snapshots // 2 + grid.column_snapshots * np.arange(len(columns)),
            grid.column_snapshots,
        )
        sums = active().sum_windows(block, Wanted(clipping=True, full_scale=full_scale(context.samples.datatype)))
        flags = clipped_windows(block, sums) * flag_bit("clipped")
        values = stored.windows(np.array([first]), count)[0]
        margins = (values[: grid.spare_snapshots], values[-grid.spare_snapshots :])
        is_broken = ~np.isfinite(sums.total.sum(axis=1))
        if is_broken.any() or not all(np.isfinite(each.view(each.real.dtype)).all() for each in margins):
            values, flags = np.where(np.isfinite(values), values, 0), flags | is_broken * flag_bit("non_finite")
        self.flags[columns.start : columns.stop] = flags
        if context.noise:
            values = context.noise.apply(values if context.weights is None else values * context.weights)
        return np.asarray(values)


def spectrogram_of(tile: Tile, dynamic_range: float) -> tuple[Spectrogram | None, Health]:
    """None where fewer channels are live than a direction needs."""
    reader, context, grid = _Reader(tile), tile.context, tile.grid
    columns = len(tile.first_frames)
    gains = _levelling_gains(tile, reader, dynamic_range)
    live = gains > 0
    if live.sum() <= len(context.geometry.frame):
        return None, Health(
            reader.flags | flag_bit("dead_channel" if live.any() else "silent"),
            ~live,
            np.zeros((columns, grid.bins // PATCH_BINS)),
        )
    components = Components.joined([_components(_spectra(tile, each, gains), live) for each in reader.chunks()])
    evidence = weigh(components, int(live.sum()), dynamic_range)
    corrections = np.where(live, (1 if context.weights is None or context.noise else context.weights) / gains, 1)
    if not context.noise and _is_levelled_by_noise(components, evidence, np.abs(corrections[live]), live):
        corrections = corrections / np.abs(corrections)
    corrections = corrections / np.sqrt(squared_magnitude(corrections[live]).mean())
    spectrogram = Spectrogram(
        components=components,
        evidence=evidence,
        first_frames=np.array(tile.first_frames, float),
        live=live,
        corrections=np.where(live, corrections, 1),
        level=float((gains[live] ** -2).mean()),
    )
    power = (row_sums(evidence.energy) + row_sums(components.rest[..., :2])) * spectrogram.level
    return spectrogram, Health(reader.flags | (not live.all()) * flag_bit("dead_channel"), ~live, power)


def _is_levelled_by_noise(components: Components, evidence: PatchScores, sizes: Real, live: Mask) -> bool:
    """Whether the signals are clearly more even with equal noise than as received, as when receivers' gains differ."""
    patches = np.flatnonzero((evidence.surprise[..., 0] > _SURE_EVIDENCE) & ~evidence.surprise[..., 1:].any(axis=2))
    if not len(patches):
        return False
    vectors = of_patches(components.vectors, patches[:: 1 + len(patches) // _LEVELLED_PATCHES], 1)
    powers = squared_magnitude(bases_of(vectors))[:, 0, live].mean(axis=0)
    return bool(np.log(powers * sizes**2).var() > 2 * np.log(powers).var() + _EVEN_VARIANCE)


def _spectra(tile: Tile, samples: Complex, gains: Real) -> Complex:
    if samples.dtype != np.complex64 or not 1e-30 < gains.max() < 1e30:
        samples, gains = (samples * gains).astype(np.complex64), np.ones(len(gains))
    return spectra_of(samples, tile.grid.bins, gains, remove_dc=tile.context.remove_dc)


def _components(spectra: Complex, live: Mask) -> Components:
    channels = np.flatnonzero(live)
    count = min(_MOST_COMPONENTS, len(channels) - 1)
    return active().find_components(spectra, channels[np.arange(count) * len(channels) // count], _POWER_STEPS)


def _levelling_gains(tile: Tile, reader: _Reader, dynamic_range: float) -> Real:
    """They give each channel's noise a power of about 1, and a dead channel none."""
    columns, elements, rows = len(tile.first_frames), tile.context.elements, tile.grid.bins // PATCH_BINS
    wanted = min(max(_LEVELLED_PATCHES // rows, 1), max(columns // 16, 1))
    looks = [
        reader.samples(range(at, at + 1)) for at in ((np.arange(wanted) + 0.5) * columns // wanted).astype(int).tolist()
    ]
    # Where those are silent, the first column that is not stands in.
    rest = (reader.samples(range(at, at + 1)) for at in range(columns))
    looks = [look for look in looks if look.any()] or [next((look for look in rest if look.any()), looks[0])]
    gains = np.full(elements, 1 / max(max(float(np.abs(look[::16]).max()) for look in looks), 1e-300))
    spectra = np.concatenate([_spectra(tile, look, gains) for look in looks])
    power = squared_magnitude(spectra).reshape(-1, PATCH_FRAMES, rows * PATCH_BINS * elements).sum(axis=1, dtype=float)
    power = power.reshape(-1, PATCH_BINS, elements).sum(axis=1)
    quiet = power[np.argsort(row_sums(power))[: len(power) // 2 + 1]]
    levels = (quiet / (row_sums(quiet)[:, None] + 1e-300)).mean(axis=0) * quiet.mean() * elements
    live = live_channels(levels[None])[0]
    first = np.where(live, np.maximum(levels, 1e-300) ** -0.5, 0)
    if live.sum() < 3:
        return np.asarray(gains * first)

    # A signal may fill the quiet patches too, and the channels need not hear it in the proportions of their noise.
    components = _components(spectra * first.astype(np.float32), live)
    surprise = weigh(components, int(live.sum()), dynamic_range).surprise.reshape(len(power), -1)
    is_signal = np.maximum.accumulate(surprise[:, ::-1], axis=1)[:, ::-1] > _SURE_EVIDENCE
    vectors = components.vectors.reshape(*surprise.shape, elements)
    left = power * first**2 - (squared_magnitude(vectors) * is_signal[..., None]).sum(axis=1)
    room = 1 - (squared_magnitude(bases_of(vectors)) * is_signal[..., None]).sum(axis=1)
    is_usable = (row_sums(left) > 1e-4 * row_sums(power * first**2)) & (is_signal.sum(axis=1) < live.sum() - 1)
    if not is_usable.any():
        return np.asarray(gains * first)
    left, room = left[is_usable], room[is_usable] * live
    second = (left * (row_sums(room) / row_sums(left))[:, None]).sum(axis=0) / np.maximum(room.sum(axis=0), 1e-9)
    return np.asarray(gains * first / np.sqrt(np.clip(second, 0.1, 10)))
