from pathlib import Path

import numpy as np
import pytest
import textbook as tb

import rpidoa_cli
from rpidoa_cli.doa.methods import METHODS


def test_the_bounds_match_the_closed_form(cli):
    rows = cli(
        "crlb", "--elements", "2,16:272:128", "--snapshots", "1,1k", "--snr", "-10:0:2.5", "--spacing", 0.4, "--json"
    ).json["rows"]
    assert len(rows) == 4 * 2 * 5
    for row in rows:
        for key, stochastic in (("deterministic_deg", False), ("stochastic_deg", True)):
            assert row[key] == pytest.approx(
                tb.bound_deg(row["elements"], row["snapshots"], 50, row["snr_db"], 0.4, stochastic), rel=1e-9
            )
    assert rpidoa_cli.crlb()[0].deterministic_deg == pytest.approx(0.004293, abs=5e-7)


def test_the_joint_bound_matches_the_fisher_information(cli):
    def covariance(parameters):
        vectors = tb.steering(6, parameters[:2])
        cross = parameters[4] + 1j * parameters[5]
        return vectors.T @ [[parameters[2], cross], [cross.conjugate(), parameters[3]]] @ vectors.conj() + parameters[
            6
        ] * np.eye(6)

    at = np.array([5.0, 14, 1, 1, 0, 0, 1])
    slopes = [
        np.linalg.solve(covariance(at), covariance(at + step) - covariance(at - step)) / 2e-5
        for step in 1e-5 * np.eye(7)
    ]
    information = 1000 * np.einsum("aij,bji->ab", slopes, slopes).real
    rows = cli("crlb", "--elements", 6, "--angle", 5, "--angle", 14, "--json").json["rows"]
    assert [row["stochastic_deg"] for row in rows] == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(information))[:2]), rel=1e-5
    )


@pytest.mark.parametrize(
    ("flags", "word"),
    [(["--angle", -90], "endfire"), (["--elements", 2, "--angle", "1,20"], "at most 1"), (["--angle", "5,5"], "apart")],
)
def test_no_finite_bound_is_explained(cli, flags, word):
    assert cli("crlb", *flags, "--json").json["rows"][0]["stochastic_deg"] is None
    assert word in cli("crlb", *flags, "--plot", "p.png").out


def test_accuracy_reproduces_the_monte_carlo_table(cli):
    rows = cli("bench", "accuracy", "--snr", "-25,-10,0", "--method", "rpi-pr,RPI-RI", "--trials", 300, "--json").json[
        "rows"
    ]
    ratios = [row["rmse_deg"] / row["crlb_deg"] for row in rows]
    assert min(ratios[:2]) > 50
    assert ratios[2:] == pytest.approx([1.1, 4.1, 1.0, 3.5], rel=0.12)


def test_all_methods_see_the_same_draws(cli):
    call = ("bench", "accuracy", "--elements", 8, "--trials", 20, "--json")
    rows = {row["method"]: row["rmse_deg"] for row in cli(*call).json["rows"]}
    assert list(rows) == list(METHODS)
    assert rows["rpi-pr"] == pytest.approx(rows["root-music"], rel=0.01)
    assert cli(*call).out == cli(*call).out != cli(*call, "--seed", 1).out


def test_cost(cli):
    ours, baseline = cli("bench", "--elements", 1024, "--method", "rpi-pr,root-music", "--json").json["rows"]
    n, k, beta = 1024, 1000, ours["iterations"]
    assert ours["flops_paper"] == (beta + 8) * n**2 + n * k * (2 * n + 3) - 11 * n + 4
    assert ours["flops"] == pytest.approx(16 * n * k * beta, rel=0.05)
    assert baseline["flops"] > 100 * ours["flops"]
    assert (baseline["iterations"], baseline["flops_paper"]) == (None, None)


def test_a_baseline_that_would_not_fit(cli, estimate):
    ours, baseline = cli(
        "bench", "cost", "--elements", 90_000, "--snapshots", 4, "--method", "rpi-pr,esprit", "--json"
    ).json["rows"]
    assert ours["seconds"] > 0 and baseline["seconds"] is None and "rpi-pr" in baseline["skipped"]
    np.save("c.npy", tb.scene(90_000, 2, 10, 10))
    estimate("c.npy", "--channel-axis", 1, "--method", "music").refused(1, "memory", "rpi-pr")
    assert estimate("c.npy", "--channel-axis", 1).angles == pytest.approx([10], abs=1e-4)


def test_convergence_shows_the_stalls(cli):
    rows = {row["init"]: row for row in cli("bench", "convergence", "--angle", 30, "--exact", "--json").json["rows"]}
    assert {name for name, row in rows.items() if row["stalled_at"]} == {
        "ones",
        "alternating",
        "halves",
        "four-ones",
        "column-sum",
    }
    assert [row["estimate_deg"] for row in rows.values()] == pytest.approx([30] * 10, abs=0.01)
    # With eigenvalues 65 and 1, the error shrinks 65-fold each time.
    errors = rows["unit"]["errors"]
    assert errors[2] / errors[1] == pytest.approx(1 / 65, rel=0.03)
    assert len(errors) == rows["unit"]["iterations"]
    assert rows["unit"]["iterations_bound"] == np.ceil(np.log(1e-3 / 63) / np.log(1 / 65))


@pytest.mark.parametrize(
    "command",
    [
        ["crlb", "--snr", "0,10"],
        ["bench", "--method", "rpi-pr"],
        ["bench", "accuracy", "--trials", 2],
        ["bench", "convergence"],
    ],
)
def test_plots_and_csv(cli, command):
    assert cli(*command, "--elements", "4,8", "--plot", "p.svg", "-o", "rows.csv").status == 0
    assert "<svg" in Path("p.svg").read_text()
    assert "elements" in Path("rows.csv").read_text().splitlines()[0]


@pytest.mark.parametrize(
    "flags",
    [
        ["--trials", 0],
        ["--snr", ""],
        ["--snr", "0:10"],
        ["--snr", "10:0:1"],
        ["--snr", "0:1:0"],
        ["--snr", "0:1:1e-9"],
        ["--elements", "4,,8"],
        ["--elements", "2.5"],
        ["--method", "x"],
        ["--angle", 120],
    ],
)
def test_wrong_sweeps(cli, flags):
    cli("bench", "accuracy", *flags).refused(2, flags[0].strip("-"))
