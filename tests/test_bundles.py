"""A bundle must behave as the frozen dataclass of the standard library does."""

import pickle
from dataclasses import FrozenInstanceError, dataclass, field, fields, replace
from functools import cached_property

import pytest

from rpidoa_cli.bundles import bundle, by_value, keyword_bundle


class Checked:
    def __post_init__(self):
        if self.low < 0:
            raise ValueError("negative")

    @cached_property
    def width(self):
        return self.high - self.low


@dataclass(frozen=True)
class Standard(Checked):
    low: int
    high: int = 9
    notes: tuple = field(default_factory=tuple)


@by_value
@bundle
class Ours(Checked):
    low: int
    high: int = 9
    notes: tuple = field(default_factory=tuple)


@keyword_bundle
class Labelled(Ours):
    label: str
    seen: list = field(default_factory=list)


def outcome(kind, values, named):
    try:
        made = kind(*values, **named)
    except (TypeError, ValueError) as error:
        return type(error)
    return list(vars(made).items()), hash(made), repr(made).removeprefix(kind.__name__)


@pytest.mark.parametrize("values", [(), (1,), (-1,), (1, 2), (1, 2, ("a",)), (1, 2, (), 4)])
@pytest.mark.parametrize("named", [{}, {"low": 3}, {"notes": ("b",), "high": 5}, {"other": 1}])
def test_the_same_calls_are_taken_and_refused(values, named):
    assert outcome(Ours, values, named) == outcome(Standard, values, named)


def test_it_is_replaced_pickled_and_compared_but_never_changed():
    made = Ours(1, 4)
    assert made.width == 3 and replace(made, high=6).width == 5
    assert pickle.loads(pickle.dumps(made)) == Ours(1, 4) != Ours(1, 5) != Standard(1, 5)
    with pytest.raises(FrozenInstanceError):
        made.low = 2
    with pytest.raises(FrozenInstanceError):
        del made.low


def test_a_subclass_adds_fields_that_must_be_named():
    assert [each.name for each in fields(Labelled)] == ["low", "high", "notes", "label", "seen"]
    assert Labelled(1, label="a").seen is not Labelled(1, label="a").seen
    with pytest.raises(TypeError):
        Labelled(1, 2, (), "a")
