"""HDF5, and MAT v7.3 and Octave's -hdf5, which are HDF5 with reversed axes."""

import posixpath
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from rpidoa_cli.capture.arrays.hdf5_arrays import dataset_store, find_dataset, open_file
from rpidoa_cli.capture.arrays.stored_arrays import Reversed, Store
from rpidoa_cli.capture.formats.variables.attributes import Attributes, is_metadata, nearest_scalars, scalar_variables
from rpidoa_cli.capture.formats.variables.choice import holds_samples
from rpidoa_cli.capture.formats.variables.recording import from_variables
from rpidoa_cli.capture.model import OpenOptions, Recording
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import parsing


def open_hdf5(path: Path, options: OpenOptions, *, matlab: bool = False) -> Recording:
    stores: dict[str, Store] = {}
    seen = 0

    def visit(name: str, item: Any) -> None:
        nonlocal seen
        limits.check_members(seen := seen + 1)
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            store = dataset_store(path.absolute(), item)
            stores[name] = Reversed(store) if matlab else store

    def describe(name: str) -> Attributes:
        """What is said around the link that the user named counts too."""
        links = [link for link, target in targets.items() if target == name]
        with parsing("HDF5"):
            return [found for each in [name, *links[:1]] for found in _attributes(file, stores, each)]

    with parsing("HDF5"):
        file = open_file(path)
    with file:
        with parsing("HDF5"):
            file.visititems(visit)  # It meets each dataset once, and follows no soft or external link.
            targets = _link_targets(file, stores, options.dataset or "")
            variables = _octave_variables(file, stores)
        if targets and options.dataset:
            names = (targets.get(name.strip("/ "), name) for name in options.dataset.split(","))
            options = replace(options, dataset=",".join(names))
        # A name such as x/value asks for the dataset as it is stored.
        if variables and (holds_samples(variables, options) or not holds_samples(stores, options)):
            return _from_octave(variables, options)
        return from_variables("MAT v7.3" if matlab else "HDF5", stores, describe, options)


def _attributes(file: Any, stores: dict[str, Store], name: str) -> Attributes:
    """Of the dataset, and then of each group around it."""
    attributes: Attributes = []
    while True:
        found = file[name or "/"].attrs
        attributes += [(key, found[key]) for key in found if is_metadata(key)]
        attributes += scalar_variables(stores, name)
        if not name:
            return attributes
        name = posixpath.dirname(name)


def _link_targets(file: Any, stores: dict[str, Store], dataset: str) -> dict[str, str]:
    """For each name in --dataset that is a link, the name that its dataset has among `stores`."""
    names = [name.strip("/ ") for name in dataset.split(",")]
    linked = {name: item for name in names if name not in stores and (item := find_dataset(file, name))}
    known = {file[name]: name for name in stores} if linked else {}
    return {name: known[item] for name, item in linked.items() if item in known}


def _octave_variables(file: Any, stores: dict[str, Store]) -> dict[str, Store]:
    """Each variable, field and cell is a group with a `type` and a `value`. They are named here as in a MAT file."""
    variables: dict[str, Store] = {}
    for name, store in stores.items():
        steps = name.split("/")
        if len(steps) % 2 or set(steps[1::2]) != {"value"} or "OCTAVE_NEW_FORMAT" not in file[steps[0]].attrs:
            continue
        if "OCTAVE_EMPTY_MATRIX" not in file[name].attrs:  # The value of that is its dimensions.
            variables["/".join([steps[0], *map(_member_name, steps[2::2])])] = Reversed(store)
    return variables


def _member_name(stored: str) -> str:
    """The cell c{1} is stored as _0."""
    return str(int(stored[1:]) + 1) if re.fullmatch(r"_[0-9]{1,9}", stored) else stored


def _from_octave(variables: dict[str, Store], options: OpenOptions) -> Recording:
    # Structs and cells beside the samples hold settings and logs, which must not stand in their way.
    plain = {name: store for name, store in variables.items() if "/" not in name}
    stores = plain if holds_samples(plain, options) else variables
    # Without a name, the first release counted a matrix's axes as they are stored, and scripts rely on that.
    if (
        options.channel_axis in (0, 1)
        and not options.dataset
        and all(len(store.shape) < 3 for store in stores.values())
    ):
        options = replace(options, channel_axis=int(not options.channel_axis))
    return from_variables("Octave HDF5", stores, partial(nearest_scalars, stores), options)
