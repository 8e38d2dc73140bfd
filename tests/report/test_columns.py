from hypothesis import given
from hypothesis import strategies as st

from rpidoa_cli.report.columns import joined, listed


@given(data=st.data(), rows=st.integers(1, 6))
def test_rows_are_their_cells_end_to_end(data, rows):
    cells = st.lists(st.binary(max_size=12), min_size=rows, max_size=rows)
    columns = data.draw(st.lists(cells | st.binary(min_size=1, max_size=4), min_size=1, max_size=6))
    expected = [b"".join(each if isinstance(each, bytes) else each[row] for each in columns) for row in range(rows)]
    found = joined([each if isinstance(each, bytes) else listed(each) for each in columns], rows)
    assert found.text == b"".join(expected)
    assert [found.text[start:][:length] for start, length in zip(found.starts, found.lengths, strict=True)] == expected
