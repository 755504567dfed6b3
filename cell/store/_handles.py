"""Tells what has been done to an open database's three files by anything but SQLite.

The offsets are those of SQLite's documented file formats.
"""

import os
import struct
from pathlib import Path

from cell._aside import is_at
from cell.store._archive import uses_log

SUFFIXES = ("", "-wal", "-shm")
_SAMPLE_BYTES = 1 << 16
# Of the index: page size, frames in the log, salt, frames copied to the database, and to be copied.
_INDEX = struct.Struct("=14xHI12x8s56xI28xI")


class Handles:
    """Closing one drops this process's locks on its file, so they outlast the connection."""

    def __init__(self, path: Path) -> None:
        self.names = [f"{path}{suffix}" for suffix in SUFFIXES]
        self._all = self._main, self._log, self._index = [os.open(n, os.O_RDWR) for n in self.names]
        self.files = [os.fstat(descriptor) for descriptor in self._all]
        self._index_bytes = self.files[2].st_size
        self._written_ns = self.files[0].st_mtime_ns
        self._copied, self._sample = self._read_index()[2:], self._ends()

    def close(self) -> None:
        for descriptor in self._all:
            os.close(descriptor)

    def status(self) -> os.stat_result:
        return os.fstat(self._main)

    def log_bytes(self) -> int:
        return os.fstat(self._log).st_size

    def displaced(self) -> bool:
        return not all(map(is_at, self.names, self.files))

    def restore_index(self) -> None:
        """The index is mapped into memory, and reading past its end would kill the process.

        SQLite builds an index of zeros again from the log.
        """
        size = os.fstat(self._index).st_size
        if size < self._index_bytes:
            os.pwrite(self._index, bytes(self._index_bytes), 0)
        self._index_bytes = max(size, self._index_bytes)

    def overwritten(self) -> bool:
        """Only a checkpoint, ours or another program's, may write to the database's own file."""
        if not uses_log(os.pread(self._main, 20, 0)):
            return True
        before, (_, copied, to_copy) = self._read_index()[2:], self._copied
        if (written_ns := self.status().st_mtime_ns) != self._written_ns:
            sample = self._ends()
            checkpoint = copied != to_copy or self._read_index()[2:] != self._copied
            if sample != self._sample and not checkpoint:
                return True
            self._written_ns, self._sample = written_ns, sample
        self._copied = before
        return False

    def log_damaged(self) -> bool:
        page, frames, salt, *_ = index = self._read_index()
        whole = self.log_bytes() >= 32 + frames * (page + 24) and os.pread(self._log, 8, 16) == salt
        return bool(frames) and not whole and index == self._read_index()

    def _read_index(self) -> tuple[int, int, bytes, int, int]:
        return _INDEX.unpack(os.pread(self._index, _INDEX.size, 0).ljust(_INDEX.size, b"\0"))

    def _ends(self) -> tuple[int, bytes, bytes]:
        size = self.status().st_size
        last = os.pread(self._main, _SAMPLE_BYTES, max(size - _SAMPLE_BYTES, 0))
        return size, os.pread(self._main, _SAMPLE_BYTES, 0), last
