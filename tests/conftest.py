import json
from dataclasses import dataclass
from pathlib import Path

import numpy  # noqa: F401  (loads the BLAS that is limited below)
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from rpidoa_cli.cli.app import run
from rpidoa_cli.doa.kernel import loader

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Test processes run side by side, and their BLAS threads would only fight.
threadpool_limits(1)


def pytest_addoption(parser):
    parser.addoption("--kernel-folder", type=Path, help="test the kernel's libraries in this folder")


def pytest_configure(config):
    if folder := config.getoption("--kernel-folder"):
        loader.LIBRARY_FOLDER = folder.absolute()
        assert "portable" in loader.available(), f"{folder} has no kernel that loads"


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse_constant)

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line, parse_constant=_refuse_constant) for line in self.out.splitlines()]

    @property
    def angles(self):
        return [source["angle_deg"] for record in self.records for source in record["sources"]]

    def refused(self, status, *words):
        assert self.status == status, self.err
        assert not self.out
        for word in words:
            assert str(word) in self.err


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capfd.readouterr()
        return Result(run([str(argument) for argument in arguments]), *capfd.readouterr())

    return call


@pytest.fixture(params=loader.PATHS)
def kernel(request, monkeypatch):
    """Each path of the kernel in turn."""
    if request.param not in loader.available():
        pytest.skip(f"the {request.param} kernel does not run here")
    monkeypatch.setenv("RPIDOA_KERNEL", request.param)
    return request.param


@pytest.fixture
def estimate(cli):
    return lambda *arguments: cli("estimate", *arguments, "--format", "jsonl")
