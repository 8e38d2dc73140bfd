"""Times calls of the command inside one process, whose start-up would otherwise drown the times in its jitter.

It reads a JSON list of [arguments, those of a twin of one window], and prints the seconds of each pair.
"""

import json
import os
import sys
import time

from rpidoa_cli.cli.app import main


def seconds(arguments: list[str]) -> float:
    sys.argv[1:] = arguments
    began = time.perf_counter()
    try:
        main()
    except SystemExit as end:
        if end.code:
            raise
    return time.perf_counter() - began


with os.fdopen(os.dup(1), "w") as results:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    times = []
    for whole, twin in json.load(sys.stdin):
        seconds(twin)  # This imports whatever the call needs.
        times.append([seconds(whole), seconds(twin)])
    json.dump(times, results)
