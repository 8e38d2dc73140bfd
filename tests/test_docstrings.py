"""Runs the examples in the docstrings."""

import doctest
import importlib
import inspect

import pytest
import textbook as tb

import rpidoa_cli

SOURCES = [path for path in sorted((tb.ROOT / "rpidoa_cli").rglob("*.py")) if ">>> " in path.read_text()]


@pytest.mark.parametrize("name", [".".join(path.relative_to(tb.ROOT).with_suffix("").parts) for path in SOURCES])
def test_the_examples_hold(name, monkeypatch):
    monkeypatch.chdir(tb.ROOT)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed


def test_each_public_function_has_an_example():
    functions = [value for name in rpidoa_cli.__all__ if inspect.isfunction(value := getattr(rpidoa_cli, name))]
    assert functions and [function.__name__ for function in functions if ">>> " not in function.__doc__] == []
