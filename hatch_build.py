"""Builds the compiled core: one extension, against Python's stable ABI, from each compiled/_NAME.c.

Hatchling runs this for wheels and editable installs. `python hatch_build.py` rebuilds a checkout in place.
Without a C compiler the install goes on, and the NumPy path runs.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = Path(__file__).parent / "service/doastream/compiled"
# No -march: the result must run on any processor of its family. No -ffast-math: NaN must stay NaN.
_FLAGS = ["-std=gnu11", "-O3", "-fPIC", "-fvisibility=hidden", "-fno-math-errno"]
_FLAGS_IF_KNOWN = ["-fcx-limited-range", "-fopenmp-simd"]
_LINK = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]


class BuildError(Exception):
    pass


def _compiler() -> list[str]:
    if os.name != "posix" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        raise BuildError("it needs Linux, macOS or BSD, and a Python with the stable ABI")
    chosen = os.environ.get("CC")
    for name in [chosen] if chosen else ["cc", "gcc", "clang"]:
        if (command := shlex.split(name)) and shutil.which(command[0]):
            return command
    raise BuildError("no C compiler was found; install gcc or clang, or name one in CC")


def _knows(compiler: list[str], flag: str) -> bool:
    probe = [*compiler, "-Werror", flag, "-fsyntax-only", "-x", "c", "-"]
    return subprocess.run(probe, input=b"int x;", capture_output=True).returncode == 0


def build(folder: Path) -> list[Path]:
    """Compile every extension into `folder`."""
    compiler = _compiler()
    flags = [*_FLAGS, *(flag for flag in _FLAGS_IF_KNOWN if _knows(compiler, flag))]
    flags += [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    flags += shlex.split(os.environ.get("CFLAGS", ""))

    def compiled(source: Path) -> Path:
        extension = folder / f"{source.stem}.abi3.so"
        command = [*compiler, *flags, *_LINK, str(source), "-o", str(extension), "-lm"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise BuildError(
                f"{source.name} did not compile (are Python's headers installed?)\n{done.stderr}"
            )
        return extension

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(compiled, sorted(SOURCES.glob("_*.c"))))


def build_in_place() -> None:
    """A running process keeps the file that it loaded, and a failure leaves no outdated extension."""
    built: list[Path] = []
    with tempfile.TemporaryDirectory(dir=SOURCES.parents[2]) as folder:
        try:
            built = [path.replace(SOURCES / path.name) for path in build(Path(folder))]
        finally:
            for outdated in set(SOURCES.glob("*.so")) - set(built):
                outdated.unlink()


class CompiledCore(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        try:
            if version == "editable":
                return build_in_place()
            built = build(Path(self._folder.name))
        except BuildError as error:
            return self.app.display_warning(f"doastream will run without its compiled core: {error}")
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
        build_data["force_include"].update({str(path): f"doastream/compiled/{path.name}" for path in built})

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()


if __name__ == "__main__":
    try:
        build_in_place()
    except BuildError as error:
        sys.exit(f"The compiled core was not built: {error}")
