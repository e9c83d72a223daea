"""Writing an output file atomically, so that it appears whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import BinaryIO


def whole_output(path: str | os.PathLike[str]) -> AbstractContextManager[BinaryIO]:
    """A file whose content reaches `path` only if the block ends without an exception.

    `-` is standard output. A path that cannot be written is refused before the block runs.
    """
    path = os.fspath(path)
    if path in ("-", "/dev/stdout"):
        return _buffered(None)
    try:
        existing = os.stat(path)
    except FileNotFoundError:
        if not os.path.basename(path):  # a folder that is not there
            raise
        return _replacing(path, None)
    if _is_standard_output(existing):
        return _buffered(None)
    return _replacing(path, existing) if stat.S_ISREG(existing.st_mode) else _buffered(path)


@contextmanager
def errors_naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Report system errors under the user's path, not under a temporary one or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def _is_standard_output(file: os.stat_result) -> bool:
    try:
        return os.path.samestat(file, os.fstat(sys.stdout.fileno()))
    except (OSError, ValueError, AttributeError):  # closed, or replaced by something else
        return False


@contextmanager
def _replacing(path: str, existing: os.stat_result | None) -> Iterator[BinaryIO]:
    target = os.path.realpath(path)  # write through a link, not over it
    if existing and not os.access(target, os.W_OK):  # renaming would not ask
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    # Beside the target, since a rename is atomic only within a file system. `tempfile` would
    # ignore the umask.
    draft = os.path.join(os.path.dirname(target), f".pacdm-{secrets.token_hex(8)}.tmp")
    try:
        with errors_naming(path):
            file = open(draft, "xb")  # noqa: SIM115
        with _closing_quietly(file):
            if existing:
                _copy_access(existing, draft)
            yield file
            with errors_naming(path):
                file.flush()
                os.fsync(file.fileno())
                file.close()
                os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _copy_access(existing: os.stat_result, draft: str) -> None:
    """Keep the group, owner and mode, as far as the user and the file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, existing.st_gid)
            os.chown(draft, existing.st_uid, -1)
    with suppress(OSError):
        os.chmod(draft, stat.S_IMODE(existing.st_mode))


@contextmanager
def _buffered(device: str | None) -> Iterator[BinaryIO]:
    """For a device, or for standard output if None.

    A stream cannot be replaced, so its content waits in a temporary file until complete.
    """
    target = _closing_quietly(open(device, "wb")) if device else nullcontext(sys.stdout.buffer)  # noqa: SIM115
    with target as stream, _closing_quietly(tempfile.TemporaryFile()) as file:
        yield file
        if not device:
            sys.stdout.flush()  # what was printed meanwhile comes first
        with errors_naming(device or "standard output"):
            file.seek(0)
            shutil.copyfileobj(file, stream)
            stream.flush()


@contextmanager
def _closing_quietly(file: BinaryIO) -> Iterator[BinaryIO]:
    """On a full disk, closing fails again and would hide the error that names the file."""
    try:
        yield file
    finally:
        with suppress(OSError):
            file.close()
