"""Plays many seeds of the fault simulation: python -m tests.faults [COUNT [FIRST]]"""

import sys
import traceback
from collections import Counter
from multiprocessing import Pool

from tests.faults.world import World


def play(seed):
    try:
        return World(seed).play()
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(f"seed {seed}: {error!r} at {place.filename}:{place.lineno}", flush=True)
        return Counter({"FAILED": 1})


def main(count=100_000, first=0):
    with Pool() as pool:
        happened = sum(pool.imap_unordered(play, range(first, first + count), 50), Counter())
    print(f"{count:,} seeds:", ", ".join(f"{n:,} {what}" for what, n in sorted(happened.items())))
    return happened["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
