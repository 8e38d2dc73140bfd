import pickle
from pathlib import Path

import numpy as np
import pytest
import textbook as tb
from capture_files import pairs

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(3, 40, 25, 20).astype(complex).round(4)
COLUMNS = pairs(SAMPLES).reshape(40, 6)


def rows(cell, separator, values=SAMPLES):
    return "".join(separator.join(map(cell, row)) + "\n" for row in values)


def plain(value):
    return f"{value:.4f}"


def german(value):
    return plain(value).replace(".", ",")


FORMS = {
    "writematrix": rows(lambda z: f"{z.real:.4f}{z.imag:+.4f}i", ","),
    "MATLAB's display": rows(lambda z: f"{z.real:9.4f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.4f}i", " "),
    "Octave": "# Created by Octave\n# name: x\n# rows: 40\n" + rows(lambda z: f" ({z.real},{z.imag})", ""),
    "old savetxt": rows(lambda z: f" ({z.real:.6e}+{z.imag:.6e}j)", " "),
    "pandas": ",0,1,2\n" + "".join(f"{at},{','.join(map(str, row))}\n" for at, row in enumerate(SAMPLES)),
    "pandas without an index": "0,1,2,3,4,5\n" + rows(plain, ",", COLUMNS),
    "decimal commas": "sep=;\nMessung vom 1.2.2026\n\nI0;Q0;I1;Q1;I2;Q2\n" + rows(german, ";", COLUMNS) + ";;;;;\n",
    "quoted commas": rows(lambda value: f'"{german(value)}"', ",", COLUMNS),
    "commas and blanks": rows(german, "  ", COLUMNS),
    "tabs": rows(lambda value: plain(value).replace("-", "−") + "\t", "", COLUMNS),
    "all I first": "re_a,re_b,re_c,im_a,im_b,im_c\n" + rows(plain, ",", np.hstack([SAMPLES.real, SAMPLES.imag])),
    "Q first": "Q0,I0,Q1,I1,Q2,I2\n" + rows(plain, ", ", pairs(SAMPLES)[..., ::-1].reshape(40, 6)),
    "last channel first": "Q2,I2,Q1,I1,Q0,I0\n" + rows(plain, ",", COLUMNS[:, ::-1]),
    "brackets": rows(lambda value: german(value) if value >= 0 else f"({german(-value)})", ";", COLUMNS),
    "a time column": rows(plain, "|", np.column_stack([np.arange(40) / 100, COLUMNS])),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_matrix_as_people_save_it(form, encoding, ending):
    Path("c.csv").write_bytes(FORMS[form].replace("\n", ending).encode(encoding))
    assert open_capture("c.csv").read() == pytest.approx(SAMPLES, abs=1e-9)


def test_numpys_own_text_under_any_name(estimate):
    np.savetxt("c.dat", SAMPLES.T)
    assert "--channel-axis 0" in estimate("c.dat").err
    assert estimate("c.dat", "--channel-axis", 0).angles == pytest.approx([25], abs=0.5)


def test_a_title_in_a_legacy_encoding():
    Path("c.txt").write_bytes("測定データ\n".encode("shift_jis") + FORMS["writematrix"].encode())
    assert open_capture("c.txt").read() == pytest.approx(SAMPLES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1.5,2.5,3.5,4.5\n1.5,2.5,3.5\n", ["line 2", "3 cells"]),
        ("1.5,2.5,3.5,4.5\n\n1.5,x,3.5,4.5\n", ["line 3", "'x'"]),
        ("1.5,x,3.5,4.5\n1.5,2.5,3.5,4.5\n", ["line 1", "'x'"]),
        ("1.5,2.5,3.5,4.5\n#DIV/0!,2.5,3.5,4.5\n", ["line 2", "#div/0!"]),
        ("1.5,2.5,3.5,4.5,north\n", ["'north'"]),
        ("5,2,3\n1,2,7\n", ["3 columns"]),
        ("1.204;-377;12;2.950\n", ["decimals or thousands"]),
        ("a letter of 1 line\n", ["no row"]),
    ],
)
def test_what_cannot_be_read_is_named(estimate, text, words):
    Path("c.csv").write_text(text)
    result = estimate("c.csv")
    result.refused(1, "c.csv", *words)
    assert "--datatype" not in result.err


def test_text_past_the_limit_and_pickles_are_refused(estimate, monkeypatch):
    monkeypatch.setattr("rpidoa_cli.capture.storage.limits.TEXT_BYTES", 100)
    Path("c.csv").write_text(FORMS["writematrix"])
    Path("c.pkl").write_bytes(pickle.dumps(SAMPLES))
    for name in ("c.csv", "c.pkl"):
        result = estimate(name)
        result.refused(1, "numpy.save")
        assert "--datatype" not in result.err
