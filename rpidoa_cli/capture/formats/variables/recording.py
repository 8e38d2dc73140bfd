"""Joins the samples and what describes them into a recording."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from rpidoa_cli.capture.arrays.layouts import side_by_side
from rpidoa_cli.capture.arrays.stored_arrays import (
    RealStore,
    Store,
)
from rpidoa_cli.capture.formats.variables.attributes import (
    FREQUENCY,
    RATE,
    SPACING_M,
    SPACING_WAVELENGTHS,
    UNITLESS_SPACING,
    Attributes,
    numbers_of,
    read_positions_m,
)
from rpidoa_cli.capture.formats.variables.axes import matrix_rows, sample_shape, samples_of
from rpidoa_cli.capture.formats.variables.choice import (
    SAVE_AN_ARRAY,
    as_described,
    how_to_name,
    named_groups,
    only_candidate,
    ranked_candidates,
)
from rpidoa_cli.capture.model import OpenOptions, Recording, complex_valued, one_segment
from rpidoa_cli.errors import RpidoaError, UsageError


def from_variables(
    format_name: str, stores: Mapping[str, Store], describe: Callable[[str], Attributes], options: OpenOptions
) -> Recording:
    """`describe` gives the attributes that apply to the variable of that name."""
    notes: list[str] = []
    arrays = as_described(stores, options)
    if options.real and not ranked_candidates(arrays):
        raise RpidoaError("it holds no array of samples", SAVE_AN_ARRAY.replace("complex", "real"))
    groups = (
        named_groups(arrays, options.dataset, options.channel_axis, notes)
        if options.dataset
        else [only_candidate(arrays, notes)]
    )
    known = numbers_of(describe(groups[0][0]))

    def first(keys: tuple[str, ...], least: float = 1e-18) -> float | None:
        values = (float(value[0]) for key, value in known if key in keys and len(value) == 1)
        return next((value for value in values if least <= value < 1e18), None)

    stated_axis = first(("channelaxis",), 0)
    axis = int(stated_axis) if options.channel_axis is None and stated_axis in (0, 1) else options.channel_axis
    chosen = [[arrays[name] for name in group] for group in groups]
    for store, *_ in chosen if options.real else ():
        if not isinstance(store, RealStore):
            if sample_shape([store]) is None:
                raise UsageError("a dataset named holds no numbers", how_to_name(arrays))
            raise complex_valued(f"an array of shape {store.shape}")
    parts = [
        matrix_rows(group, axis, notes) if options.covariance else samples_of(group, axis, notes) for group in chosen
    ]
    if len({(part.snapshots, part.datatype) for part in parts}) > 1:
        raise UsageError("the datasets named differ in length or type", "Name channels of one recording")
    samples = parts[0] if len(parts) == 1 else side_by_side(parts)
    (segment,) = one_segment(samples, first(FREQUENCY))
    if seconds := first(("timestampcoarses",)):
        segment = replace(segment, datetime_ns=int(seconds) * 10**9 + int(first(("timestampfinens",)) or 0))
    segment = replace(
        segment, heading_deg=first(("headingdeg",), -360), positions_m=read_positions_m(stores, samples.channels, notes)
    )
    is_inverted = bool(first(("spectralinversionflag",))) and not options.real
    if is_inverted and options.conjugate is None:
        notes.append("its spectral inversion flag is set, so the samples are conjugated; --no-conjugate leaves them")
    spacing_m, spacing_wavelengths = first(SPACING_M), first(SPACING_WAVELENGTHS)
    if (unitless := first(UNITLESS_SPACING)) and not (spacing_m or spacing_wavelengths):
        notes.append(f"the file has a spacing of {unitless:g} without a unit, which is not used; give --spacing")
    return Recording(
        format=format_name,
        samples=samples,
        segments=(segment,),
        sample_rate_hz=first(RATE),
        spacing_m=spacing_m,
        spacing_wavelengths=spacing_wavelengths,
        true_angles_deg=next((tuple(value.tolist()) for key, value in known if key == "trueanglesdeg"), ()),
        true_elevations_deg=next((tuple(value.tolist()) for key, value in known if key == "trueelevationsdeg"), ()),
        is_inverted=is_inverted,
        is_real=options.real,
        notes=notes,
    )
