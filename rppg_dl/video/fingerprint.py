"""Digests of files' content."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rppg_dl.errors import RppgError
from rppg_dl.files import digest, user_cache, write_text


def content_digest(paths: Sequence[Path]) -> str:
    """A digest of the files' bytes, in order.

    Raw data sets run to terabytes, so the answer is remembered until a file's path, size or timestamps change.
    """
    try:
        stats = [(str(path.resolve()), path.stat()) for path in paths]
        stamp = digest([(name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for name, stat in stats])
        memo = user_cache() / "digests" / stamp
        with suppress(OSError, UnicodeDecodeError):
            if len(remembered := memo.read_text()) == len(stamp):
                return remembered
        content = digest([_sha256(path) for path in paths])
    except OSError as error:
        raise RppgError(f"Cannot read {error.filename}: {error.strerror}. Check the path.") from error
    with suppress(RppgError):
        write_text(memo, content)
    return content


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
