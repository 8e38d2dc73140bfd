"""Names for the kinds of array that pass between modules. Shapes are given where they are used."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Complex: TypeAlias = NDArray[Any]
Real: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Number: TypeAlias = Any  # a float, or an array of them
