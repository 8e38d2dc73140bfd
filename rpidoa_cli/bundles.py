"""Frozen dataclasses that only carry arrays and settings from one step to the next."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False)
def bundle(cls: _Class) -> _Class:
    """It is neither compared nor printed. Generating those methods would slow the command's start."""
    return _made(cls, kw_only=False)


@dataclass_transform(frozen_default=True, eq_default=False, kw_only_default=True)
def keyword_bundle(cls: _Class) -> _Class:
    """A bundle whose fields must be named."""
    return _made(cls, kw_only=True)


def _made(cls: _Class, *, kw_only: bool) -> _Class:
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one would be made from the signature, which is slow too
    dataclass(frozen=True, eq=False, repr=False, kw_only=kw_only)(cls)
    return cls
