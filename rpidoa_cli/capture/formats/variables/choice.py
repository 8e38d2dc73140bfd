"""Which of the variables are the samples."""

import math
import posixpath
import re
from collections.abc import Mapping

from rpidoa_cli.capture.arrays.stored_arrays import (
    RealStore,
    Store,
    is_real,
)
from rpidoa_cli.capture.formats.variables.attributes import is_known_scalar, is_positions
from rpidoa_cli.capture.formats.variables.axes import sample_shape
from rpidoa_cli.capture.model import OpenOptions, real_valued
from rpidoa_cli.errors import RpidoaError, UsageError, excerpt

_MATRIX_RANK = 2
SAVE_AN_ARRAY = "Save a complex array of (snapshots, channels) as a variable of its own"
_PART_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i"))


def as_described(stores: Mapping[str, Store], options: OpenOptions) -> Mapping[str, Store]:
    """With --real any array of numbers could be the samples, so those that describe them are set aside."""
    if not options.real:
        return stores
    return {
        name: RealStore(store) if is_real(store.dtype) else store
        for name, store in stores.items()
        if options.dataset or not (is_positions(name) or is_known_scalar(name, store))
    }


def _quadrature_partner(name: str, stores: Mapping[str, Store]) -> str | None:
    """The Q beside an I: `I` and `Q`, `signals_i` and `signals_q`, `xReal` and `xImag`."""
    folder, base = posixpath.split(name)
    for in_phase, quadrature in _PART_NAMES if is_real(stores[name].dtype) else ():
        for case in (str.lower, str.upper, str.title):
            i, q = case(in_phase), case(quadrature)
            spellings = [base[: -len(i)] + q] * base.endswith(i) + [q + base[len(i) :]] * base.startswith(i)
            for other in (posixpath.join(folder, spelling) for spelling in spellings):
                if other in stores and _can_pair(stores[name], stores[other]):
                    return other
    return None


def _can_pair(first: Store, second: Store) -> bool:
    return is_real(first.dtype) and (first.shape, first.dtype) == (second.shape, second.dtype)


def _groups(stores: Mapping[str, Store]) -> list[list[str]]:
    partners = {name: _quadrature_partner(name, stores) for name in stores}
    taken = set(partners.values())
    return [[name, partner] if partner else [name] for name, partner in partners.items() if name not in taken]


def _listing(groups: list[list[str]], stores: Mapping[str, Store]) -> str:
    shown = [f"{','.join(group)} {stores[group[0]].shape}" for group in groups[:20]]
    return "; ".join(shown) + ("; ..." if len(groups) > 20 else "")


def ranked_candidates(stores: Mapping[str, Store]) -> dict[int, list[list[str]]]:
    ranked: dict[int, list[list[str]]] = {}
    for group in _groups(stores):
        shape = sample_shape([stores[name] for name in group])
        if shape is not None and math.prod(shape) > 1:
            # A matrix beats a vector, and a complex vector beats a real table of two columns.
            rank = (
                _MATRIX_RANK if sum(size > 1 for size in shape) > 1 else int(len(shape) >= len(stores[group[0]].shape))
            )
            ranked.setdefault(rank, []).append(group)
    return ranked


def holds_samples(stores: Mapping[str, Store], options: OpenOptions) -> bool:
    """Whether the capture is among these variables. A vector counts only as one channel of a stack, or one snapshot."""
    if options.dataset:
        return all(name.strip("/ ") in stores for name in options.dataset.split(","))
    ranked = ranked_candidates(as_described(stores, options))
    takes_vector = options.is_stacked or options.channel_axis is not None
    return _MATRIX_RANK in ranked or (takes_vector and bool(ranked))


def only_candidate(stores: Mapping[str, Store], notes: list[str]) -> list[str]:
    ranked = ranked_candidates(stores)
    if not ranked:
        largest = max(stores.values(), key=lambda store: math.prod(store.shape), default=None)
        if largest and is_real(largest.dtype) and math.prod(largest.shape) > 1:
            raise real_valued(f"{largest.dtype.name} of shape {largest.shape}")
        raise RpidoaError("it holds no array of samples", SAVE_AN_ARRAY)
    candidates = ranked[max(ranked)]
    if len(candidates) > 1:
        raise RpidoaError(
            f"several datasets could be the samples: {_listing(candidates, stores)}",
            "Choose one with --dataset NAME, or one for each channel with --dataset A,B,C",
        )
    if candidates[0] != [""]:
        notes.append(f"reading the dataset {_listing(candidates, stores)}")
    return candidates[0]


def named_groups(
    stores: Mapping[str, Store], dataset: str, channel_axis: int | None, notes: list[str]
) -> list[list[str]]:
    """One variable, an I and a Q, or a variable for each channel."""
    groups = _groups(stores)
    names = [name.strip("/ ") for name in ([dataset] if dataset.strip("/") in stores else dataset.split(","))]
    # MATLAB's own spellings, `a.b` and `c{2}`, name the same as `a/b` and `c/2`.
    names = [name if name in stores else re.sub(r"[.({]", "/", re.sub(r"[)}]", "", name)) for name in names]
    for name in names:
        if name not in stores:
            raise UsageError(f"it has no dataset {excerpt(name)}", how_to_name(stores))
    if len(names) == 2 and _can_pair(stores[names[0]], stores[names[1]]):
        shape = stores[names[0]].shape
        could_be_channels = len(shape) == 2 and shape[1] == 2 and channel_axis is None
        is_named_as_pair = any(set(names) == set(group) for group in groups)
        if is_named_as_pair or not could_be_channels:
            return [names]
        notes.append(
            "taking each dataset as one channel, with I and Q in its two columns; "
            "--channel-axis 1 takes them as the I and the Q of two channels"
        )
        return [[name] for name in names]
    return [next((group for group in groups if name in group), [name]) for name in names]


def how_to_name(stores: Mapping[str, Store]) -> str:
    """Only what could be samples is offered. Real arrays could be an I and a Q under any names."""
    ranked = ranked_candidates(stores)
    if ranked:
        which = "one" if max(ranked) == _MATRIX_RANK else "one for each channel, as A,B,C,"
        return f"Give --dataset {which} of: {_listing(ranked[max(ranked)], stores)}"
    reals = [[name] for name, store in stores.items() if is_real(store.dtype) and math.prod(store.shape) > 1]
    return f"Give --dataset an I and a Q, as A,B, of: {_listing(reals, stores)}" if len(reals) > 1 else SAVE_AN_ARRAY
