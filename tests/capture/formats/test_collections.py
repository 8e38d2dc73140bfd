import json
from pathlib import Path

import numpy as np
import pytest
import textbook as tb
from capture_files import write_pair

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(3, 2000, 25, 20)


def write_streams(firsts, says, count=1500, annotations=lambda first: ()):
    for channel, first in enumerate(firsts):
        header = {"core:offset": first} if says == "offset" else {}
        capture = {"core:sample_start": first if says == "offset" else 0}
        capture |= {"core:global_index": 10**9 + first} if says == "index" else {}
        part = SAMPLES[first % 1000 :][:count, [channel]]
        write_pair(f"c{channel}", part, header=header, captures=[capture], annotations=annotations(first))
    streams = [{"name": f"c{channel}"} for channel in range(3)]
    Path("c.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))


@pytest.mark.parametrize("says", ["index", "offset"])
@pytest.mark.parametrize("firsts", [(0, 0, 1), (300, 7, 0), (5, 5, 5)])
def test_streams_that_begin_apart_are_lined_up(firsts, says):
    write_streams(firsts, says)
    assert np.array_equal(open_capture("c.sigmf-collection").read(), SAMPLES[max(firsts) : min(firsts) + 1500])


def test_annotations_move_with_their_streams(estimate):
    box = lambda first: [{"core:sample_start": 800 - first, "core:sample_count": 400}]  # noqa: E731
    write_streams((0, 300, 7), "index", annotations=box)
    result = estimate("c.sigmf-collection", "--annotations")
    assert [record["start_sample"] for record in result.records] == [500] and "300 samples apart" in result.err


def test_streams_that_share_nothing_are_refused_with_a_remedy_that_works(estimate):
    write_streams((0, 5000, 9000), "index")
    estimate("c.sigmf-collection").refused(1, "share no samples", "--stack")
    stacked = estimate("--stack", "c0", "c1", "c2", "--window", "all")
    assert stacked.angles == pytest.approx([25], abs=0.1)
