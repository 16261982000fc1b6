"""Build the kernels with Zig for another system, with the options that an install there would use.

    python .ci/cross_build.py TARGET PREFIX FOLDER

PREFIX holds that system's Python, as `micromamba create --platform ...` lays it out. The module is
put in FOLDER. It needs the package ziglang.
"""

import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import hatch_build

VERSION = "3.13"
# For each of Zig's targets: what Python calls the system, its headers, and a module's suffix.
TARGETS = {
    "x86_64-windows-gnu": ("win32", "include", ".pyd"),
    "aarch64-macos": ("darwin", f"include/python{VERSION}", ".so"),
    "aarch64-linux-gnu": ("linux", f"include/python{VERSION}", ".so"),
}


def main(target: str, prefix: Path, folder: Path) -> None:
    system, headers, suffix = TARGETS[target]
    compiler = [*hatch_build.ZIG_COMMAND, "-target", target]
    linking = hatch_build.linker_flags(system, prefix, VERSION.replace(".", ""))
    with tempfile.TemporaryDirectory() as scratch:
        module = Path(scratch, hatch_build.NAME + suffix)
        hatch_build.compile_and_link(compiler, prefix / headers, linking, module)
        shutil.copy(module, folder)


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nThe targets are: {', '.join(TARGETS)}")
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
