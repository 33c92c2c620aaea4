"""Lists the benchmarks, or runs one: python -m benchmarks [NAME [ITS ARGUMENTS]]"""

import ast
import os
import subprocess
import sys
from pathlib import Path

_HERE = Path(__file__).parent
_KINDS = ("accuracy", "speed", "reliability")


def benchmarks() -> dict[str, str]:
    """Each benchmark's name, such as speed.auto, and the first line of its docstring."""
    found = {}
    for kind in _KINDS:
        for path in sorted([*_HERE.glob(f"{kind}/[!_]*.py"), *_HERE.glob(f"{kind}/*/__main__.py")]):
            name = path.parent.name if path.stem == "__main__" else path.stem
            text = ast.get_docstring(ast.parse(path.read_text())) or ""
            found[f"{kind}.{name}"] = text.partition("\n")[0].partition(": python -m")[0].rstrip(".")
    return found


def main(arguments: list[str]) -> int:
    known = benchmarks()
    if not arguments or arguments[0] in ("-h", "--help"):
        width = max(map(len, known))
        print(__doc__, "", *(f"{name:{width}}  {text}" for name, text in known.items()), sep="\n")
        return 0
    name, *rest = arguments
    if name not in known:
        print(f"no benchmark is called {name!r}; python -m benchmarks lists them", file=sys.stderr)
        return 2
    # BLAS threads would spin on these small matrices, and add to the CPU times.
    environment = {"OPENBLAS_NUM_THREADS": "1"} | os.environ
    return subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *rest], env=environment)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
