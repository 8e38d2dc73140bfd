"""Two signals within a beam look like one between them, wherever a patch is too noisy to show both."""

from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.doa.arrays.aperture import Aperture
from rpidoa_cli.doa.kernel.spectra import PATCH_BINS, PATCH_FRAMES
from rpidoa_cli.doa.segments.parts import Parts

# Directions are RMS phases over the array. Beyond a beam, a patch shows one signal or the other, and no blend.
_BEAM_PHASE = 2.0
# A blend is on the way from one to the other, and clear of both by these deviations and this share of the way.
_DETOUR, _DEVIATIONS, _CLEAR_SHARE = 1.15, 2.0, 0.1


def unblended(parts: Parts, aperture: Aperture) -> Parts:
    """A part that lies between two which were resolved beside it is replaced by one from each of their directions."""
    blends, pairs = _blends(parts, aperture)
    if not len(blends):
        return parts
    others = np.setdiff1d(np.arange(len(parts.rank)), blends)
    places, sources = np.concatenate([others, blends, blends]), np.concatenate([others, *pairs.T])
    is_copy = np.arange(len(places)) >= len(others)
    shares = np.where(is_copy, 0.5, 1)
    # A copy adds nothing to what is known of a direction, so it must not outweigh its source.
    trust = np.where(is_copy, parts.patches[places] / (parts.patches[places] + parts.patches[sources]), 1)
    columns = {name: value[places] for name, value in vars(parts).items() if name != "profile"}
    columns |= {name: getattr(parts, name)[sources] for name in ("front", "gains", "scale", "misfit")}
    columns |= {name: columns[name] * shares for name in ("energy", "signal", "lag")}
    profiles = [parts.profile[at] * share for at, share in zip(places.tolist(), shares.tolist(), strict=True)]
    return replace(parts, **columns | {"weight": parts.weight[sources] * trust}, profile=profiles)


def _blends(parts: Parts, aperture: Aperture) -> tuple[Integers, Integers]:
    """The blends, and for each the two parts that show its signals best."""

    def apart(one: Integers, other: Integers) -> Real:
        return aperture.rms_phases(parts.front[one, :-1] - parts.front[other, :-1]) * parts.scale[one]

    # A region's parts follow each other, and there are at most three.
    places = np.arange(len(parts.rank))
    pairs = np.vstack([np.column_stack([places[:-step], places[step:]]) for step in (1, 2)])
    pairs = pairs[parts.region[pairs[:, 0]] == parts.region[pairs[:, 1]]]
    pairs = pairs[apart(*pairs.T) < _BEAM_PHASE]
    variance = (1 / parts.weight + parts.misfit) / aperture.elements
    lows, highs = np.column_stack([parts.start, parts.low]), np.column_stack([parts.end, parts.high])
    margin = np.array([PATCH_FRAMES, 2 * PATCH_BINS])
    best = np.full((len(places), 2), -1)
    for first, second in pairs[np.argsort(-variance[pairs].sum(axis=1), kind="stable")]:
        is_within = ((lows >= lows[first] - margin) & (highs <= highs[first] + margin)).all(axis=1)
        is_around = ((lows - margin <= lows[first]) & (highs + margin >= highs[first])).all(axis=1)
        near = np.flatnonzero((is_within | is_around) & (parts.rank < parts.rank[first]))
        way, ends = apart(first, second), np.array([[first], [second]])
        is_between = apart(near, ends).sum(axis=0) < _DETOUR * way
        # What lies between the two may be the region's third signal.
        resolved = np.flatnonzero(parts.region == parts.region[first])[:, None]
        least = np.maximum(_DEVIATIONS * np.sqrt(variance[near] + variance[resolved]), _CLEAR_SHARE * way)
        best[near[is_between & (apart(near, resolved) > least).all(axis=0)]] = first, second
    blends = np.flatnonzero(best[:, 0] >= 0)
    return blends, best[blends]
