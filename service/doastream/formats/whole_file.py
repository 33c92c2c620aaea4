"""Writing that leaves a file whole, whatever happens to the disk or the process."""

import os
import shutil
from contextlib import suppress
from pathlib import Path


def write_whole(path: Path, content: bytes, *, replace: bool) -> None:
    """Raises OSError with `path` as it was: FileExistsError if it is taken, unless told to `replace`."""
    if replace and path.exists() and not path.is_file():  # a device or a pipe
        path.write_bytes(content)
        return
    path = path.resolve() if replace else path  # a symbolic link stays one
    draft = path.with_name(f".doastream-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
        if not replace:
            try:
                os.link(draft, path)
                return
            except OSError:  # The name is taken, or this is FAT, which has no links.
                path.touch(exist_ok=False)
        with suppress(OSError):
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
