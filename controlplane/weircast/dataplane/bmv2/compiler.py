"""Compiles the P4 program, when it has changed."""

import json
import shutil
from pathlib import Path
from typing import NamedTuple

from weircast.dataplane.bmv2 import slots, temporaries
from weircast.errors import UnavailableError
from weircast.runtime.cache import cached_build
from weircast.runtime.folders import source_folder
from weircast.runtime.programs import run_program

COMPILER = "p4c-bm2-ss"


class Pipeline(NamedTuple):
    p4info: Path
    json: Path


def compile_program(main: Path | None = None) -> Pipeline:
    main = main or source_folder("p4src") / "weircast.p4"
    compiler = shutil.which(COMPILER)
    if compiler is None:
        raise UnavailableError(
            f"{COMPILER} is not on PATH: install p4lang-p4c, the P4 project's package"
        )

    def pipeline(folder: Path) -> Pipeline:
        return Pipeline(folder / "program.p4info.txt", folder / "program.json")

    def build(folder: Path) -> None:
        p4info, output = pipeline(folder)
        run_program(compiler, main, "--std", "p4-16", "--p4runtime-files", p4info, "-o", output)
        program = json.loads(output.read_bytes())
        temporaries.set_temporaries_aside(program)
        output.write_text(json.dumps(program))

    inputs = [main.name.encode(), str(Path(compiler).stat().st_mtime).encode()]
    makers = Path(__file__), Path(temporaries.__file__), Path(slots.__file__)
    inputs += [path.read_bytes() for path in (*makers, *sorted(main.parent.rglob("*.p4")))]
    return pipeline(cached_build("pipeline", inputs, build))
