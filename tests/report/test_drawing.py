import io

from hypothesis import given
from hypothesis import strategies as st
from rich import box
from rich.console import Console
from rich.table import Table

from rpidoa_cli.report.tables.drawing import write_table

CELLS = st.text("ab1.°±λµ×é東", min_size=1, max_size=8)


@given(st.lists(st.tuples(CELLS, st.just(""), CELLS, CELLS | st.just("")), min_size=1, max_size=4))
def test_a_table_in_a_file_is_laid_out_as_rich_does(rows):
    rows = [*rows, ("1", "", "2", "some words")]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading, side in (("name", "left"), ("angle °", "right"), ("notes", "left")):
        table.add_column(heading, justify=side)
    for name, _, angle, notes in rows:
        table.add_row(name, angle, notes)
    expected, file = io.StringIO(), io.BytesIO()
    Console(file=expected, width=200, highlight=False).print(table)
    write_table(file, ["name", "empty", "angle °", "notes"], rows, ("name", "notes"))
    assert file.getvalue().decode().splitlines() == [line.rstrip() for line in expected.getvalue().splitlines()]
