"""A file's bytes, with the name by which messages call it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tokeneq.errors import InputError
from tokeneq.io.tables import limits


@dataclass(frozen=True)
class Source:
    """A file's bytes, so that what is hashed is what is read, here or on another machine."""

    label: str  # for messages
    content: bytes

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @classmethod
    def load(cls, path: Path) -> "Source":
        if not path.is_file():
            reason = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path} {reason}.")
        try:
            parquet = path.suffix.lower() == ".parquet"
            most = limits.MOST_PARQUET_BYTES if parquet else limits.MOST_TEXT_BYTES
            if path.stat().st_size > most:
                raise too_big(str(path), most)
            return cls(str(path), path.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def too_big(label: str, most: int) -> InputError:
    return InputError(
        f"{label} holds more than {most >> 20:,} MiB, the limit for its kind of file. "
        "Parquet takes the largest tables."
    )
