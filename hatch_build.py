"""Build the C++ kernels as part of an install, or record why that was not possible.

``python hatch_build.py`` builds them again in a checkout. ``CXX`` chooses the compiler, and
``CXXFLAGS`` adds options. With no compiler, the install fetches Zig's, which is Clang.
"""

import importlib.util
import os
import platform
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nanobind
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGE = Path(__file__).parent / "core" / "soundtex_core" / "compiled"
NAME = runpy.run_path(str(PACKAGE / "naming.py"))["extension_name"]()
EXTENSION = NAME + sysconfig.get_config_var("EXT_SUFFIX")
NOT_BUILT = "_not_built.py"  # stands in for the extension, and holds the reason
FLAGS = ["-std=c++17", "-fPIC", "-fvisibility=hidden", "-DNDEBUG", "-DNB_COMPACT_ASSERTIONS"]
FLAGS += ["-D_USE_MATH_DEFINES"]  # or Windows has no M_PI
# The kernels round by adding a constant, which -ffast-math would optimise away.
KERNEL_FLAGS = ["-fno-fast-math", "-ffp-contract=fast", "-fno-math-errno"]
# The narrowest is first, so that the linker keeps its copy of any library code that all have.
VECTOR_BITS = 128, 256, 512
ZIG = "ziglang>=0.14,<0.18"
# Zig would otherwise build for this very processor, and with debugging symbols.
ZIG_COMMAND = [sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline", "-g0", "-w"]
ZIG_PROCESSORS = {"x86_64": "x86_64", "amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}
ON_WINDOWS = sys.platform == "win32"


class BuildError(Exception):
    """The extension cannot be built here."""


def installed_compiler() -> list[str] | None:
    """Return the command of this machine's C++ compiler, if it has one that suits the kernels."""
    if chosen := os.environ.get("CXX"):
        commands = [shlex.split(chosen, posix=not ON_WINDOWS)]
    elif ON_WINDOWS or (sys.platform == "darwin" and not has_apples_tools()):
        commands = []  # MSVC has no vector types, and MinGW's builds need DLLs of its own
    else:
        commands = [["c++"], ["g++"], ["clang++"]]
    return next((command for command in commands if command and shutil.which(command[0])), None)


def has_apples_tools() -> bool:
    """Without them, macOS still has a `c++`, which only offers to install them."""
    return subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True).returncode == 0


def needs_zig() -> bool:
    """Tell whether to fetch Zig. A `CXX` that names no program, such as "none", declines it."""
    is_offered = platform.machine().lower() in ZIG_PROCESSORS
    is_offered &= sys.platform in ("linux", "darwin", "win32")
    return is_offered and has_headers() and not (os.environ.get("CXX") or installed_compiler())


def has_headers() -> bool:
    return Path(sysconfig.get_path("include"), "Python.h").exists()


def find_compiler() -> list[str]:
    """Return the command of the C++ compiler."""
    if command := installed_compiler():
        return command
    if needs_zig() and importlib.util.find_spec("ziglang"):
        return ZIG_COMMAND
    raise BuildError("no C++ compiler was found")


def linker_flags(system: str, prefix: Path, version: str) -> list[str]:
    """Say how to make a module for a system's Python, which is of a version such as "313"."""
    if system == "win32":
        return ["-shared", "-O2", str(prefix / "libs" / f"python{version}.lib")]
    if system == "darwin":
        return ["-shared", "-O2", "-undefined", "dynamic_lookup"]
    return ["-shared", "-O2"]


def run(command: list[str | Path]) -> None:
    """Run the compiler. If it fails, print its messages and raise the first error among them."""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        errors = [line.partition("error: ")[2] for line in done.stderr.splitlines()]
        first = next(filter(None, errors), f"exit status {done.returncode}")
        raise BuildError(f"{Path(command[0]).name} failed: {first[:200]}")


def compile_extension(folder: Path) -> Path:
    """Compile the extension for this Python in `folder`, and return its path."""
    if not has_headers():
        raise BuildError("Python's headers (python3-dev) were missing")
    headers = Path(sysconfig.get_path("include"))
    version = sysconfig.get_config_var("py_version_nodot")
    linking = linker_flags(sys.platform, Path(sys.base_prefix), version)
    compile_and_link(find_compiler(), headers, linking, folder / EXTENSION)
    return folder / EXTENSION


def compile_and_link(compiler: list[str], headers: Path, linking: list[str], module: Path) -> None:
    """Build `module` against a Python's headers. The object files are left beside it."""
    folder, library = module.parent, Path(nanobind.include_dir()).parent
    includes = headers, library / "include", library / "ext" / "robin_map" / "include"
    extra = shlex.split(f"{os.environ.get('ARCHFLAGS', '')} {os.environ.get('CXXFLAGS', '')}")
    common = [*compiler, "-c", *FLAGS, *(f"-I{path}" for path in includes)]
    kernels = [*common, "-O3", *extra, *KERNEL_FLAGS, f"-DEXTENSION_NAME={NAME}"]
    objects = [folder / f"{name}.o" for name in (*VECTOR_BITS, "nanobind")]
    commands = [
        *([*kernels, f"-DVECTOR_BITS={bits}", PACKAGE / "module.cpp"] for bits in VECTOR_BITS),
        [*common, "-O1", *extra, "-fno-strict-aliasing", library / "src" / "nb_combined.cpp"],
    ]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda command, out: run([*command, "-o", out]), commands, objects))
    extra += shlex.split(os.environ.get("LDFLAGS", ""))
    run([*compiler, *objects, *linking, *extra, "-o", module])


def build(folder: Path) -> Path:
    """Return the extension, or else a module that says why there is none."""
    try:
        return compile_extension(folder)
    except (BuildError, OSError) as error:
        print(f"soundtex will run on NumPy alone, and more slowly: {error}", file=sys.stderr)
        (folder / NOT_BUILT).write_text(f"REASON = {str(error)!a}\n")
        return folder / NOT_BUILT


def put_in_checkout(built: Path) -> None:
    """Replace the last build. The old file is unlinked first, as a process may be running it."""
    for old in (*PACKAGE.glob(f"_kernels_*{EXTENSION.removeprefix(NAME)}"), PACKAGE / NOT_BUILT):
        old.unlink(missing_ok=True)
    shutil.copy(built, PACKAGE)


class KernelsHook(BuildHookInterface):
    """Put the extension in a wheel, or beside its sources for an editable install."""

    def dependencies(self) -> list[str]:
        return [ZIG] if needs_zig() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        built = build(Path(self._scratch.name))
        if version == "editable":
            put_in_checkout(built)
            return
        build_data["force_include"][str(built)] = f"soundtex_core/compiled/{built.name}"
        if built.name == EXTENSION:
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        put_in_checkout(result := build(Path(scratch)))
    sys.exit(result.name != EXTENSION)
