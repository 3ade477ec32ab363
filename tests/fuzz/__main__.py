"""A coverage-guided fuzz of every packet parser: `python -m tests.fuzz [libFuzzer options]`.

The default is a million inputs. An input that fails is saved as crash-*; name that file to run it
again.
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import atheris

os.environ.setdefault("WEIRCAST_INTERPRETED", "1")  # coverage is read from bytecode
with atheris.instrument_imports(include=["weircast"], enable_loader_override=False):
    from tests.fuzz.targets import TARGETS

DEFAULTS = ["-runs=1000000", "-seed=1", "-max_len=1024", "-timeout=30", "-print_funcs=0"]


def main() -> None:
    options = DEFAULTS + sys.argv[1:]
    runs = int([each for each in options if each.startswith("-runs=")][-1].partition("=")[2])
    names, tried = list(TARGETS), Counter()
    corpus = tempfile.TemporaryDirectory(prefix="weircast-fuzz-")

    def run_one(data: bytes) -> None:
        name = names[data[0] % len(names)] if data else names[0]
        TARGETS[name].run(data[1:])
        tried[name] += 1
        if tried.total() == runs:  # libFuzzer ends the process itself, with no chance to tidy up
            print("\n".join(f"{tried[name]:9} {name}" for name in names), flush=True)
            corpus.cleanup()

    if all(option.startswith("-") for option in options):
        for index, target in enumerate(TARGETS.values()):
            for number, seed in enumerate(target.seeds()):
                Path(corpus.name, f"{index}-{number}").write_bytes(bytes([index]) + seed)
        options += ["-reload=0", corpus.name]
    else:
        runs, options = 0, options[1:]
        corpus.cleanup()
    atheris.Setup([sys.argv[0], *options], run_one)
    atheris.Fuzz()


main()
