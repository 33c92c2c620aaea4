"""The file that `calibrate` saves, which is replaced only when asked."""

from pathlib import Path

from doastream.errors import SetupError
from doastream.formats.whole_file import write_whole


def check_output(path: Path, force: bool) -> None:
    """Before listening, so that the reference is not held up for nothing."""
    try:
        if path.is_dir() or not path.parent.is_dir():
            raise SetupError(f"cannot write {path}; give --output a file's name in a folder that exists")
        if path.exists() and not force:
            raise SetupError(f"{path} already exists; give another --output, or --force to replace it")
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}; give another --output") from None


def save(path: Path, content: bytes, force: bool) -> None:
    try:
        write_whole(path, content, replace=force)
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}; give another --output") from None
