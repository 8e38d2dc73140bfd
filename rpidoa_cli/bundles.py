"""Frozen dataclasses that are quick to define.

`dataclass` compiles up to six methods for each class, which would be a good part of the command's start. A bundle has
the fields of a dataclass, so that `replace` and `fields` work, but its methods are written here once.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from typing import Any, NoReturn, TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def bundle(cls: _Class) -> _Class:
    """Carries arrays and settings from one step to the next. It is equal only to itself."""
    return _made(cls, kw_only=False)


@dataclass_transform(frozen_default=True, eq_default=False, kw_only_default=True, field_specifiers=(field,))
def keyword_bundle(cls: _Class) -> _Class:
    """A bundle whose fields must be named."""
    return _made(cls, kw_only=True)


def by_value(cls: _Class) -> _Class:
    """Goes above a bundle that is compared, hashed and printed by its fields."""
    return _with_methods(cls, __eq__=_equal, __hash__=_hashed, __repr__=_printed)


def _made(cls: _Class, *, kw_only: bool) -> _Class:
    # Without a docstring, `dataclass` makes one from the signature, which is slow too.
    cls.__doc__ = cls.__doc__ or cls.__name__
    dataclass(init=False, eq=False, repr=False, kw_only=kw_only)(cls)
    return _with_methods(cls, __init__=_initialiser(cls), __setattr__=_refuse, __delattr__=_refuse)


def _with_methods(cls: _Class, **methods: Callable[..., object]) -> _Class:
    for name, method in methods.items():
        setattr(cls, name, method)
    return cls


def _initialiser(cls: type) -> Callable[..., None]:
    defaults = {each.name: each.default for each in fields(cls)}
    factories = [(each.name, each.default_factory) for each in fields(cls) if each.default_factory is not MISSING]
    positional = [each.name for each in fields(cls) if each.init and not each.kw_only]
    accepted = {each.name for each in fields(cls) if each.init}
    required = {name for name in accepted if defaults[name] is MISSING} - dict(factories).keys()
    post_init = getattr(cls, "__post_init__", None)

    def initialise(self: Any, /, *values: Any, **given: Any) -> None:
        count = len(values) + len(given)
        if values:
            given.update(zip(positional, values, strict=False))
        if len(given) != count or not required <= given.keys() <= accepted:
            raise TypeError(f"{cls.__name__} takes each of {list(defaults)} once, and got {count} for {list(given)}")
        state = self.__dict__
        state |= defaults
        state |= given
        for name, factory in factories:
            if name not in given:
                state[name] = factory()
        if post_init:
            post_init(self)

    return initialise


def _refuse(self: Any, name: str, *_: object) -> NoReturn:
    raise FrozenInstanceError(f"{type(self).__name__} is frozen, so {name} cannot change")


def _values(self: Any) -> tuple[Any, ...]:
    return tuple(map(self.__dict__.__getitem__, self.__dataclass_fields__))


def _equal(self: Any, other: Any) -> Any:
    return _values(self) == _values(other) if type(other) is type(self) else NotImplemented


def _hashed(self: Any) -> int:
    return hash(_values(self))


def _printed(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"
