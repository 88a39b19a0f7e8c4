"""How much memory this process may still take, under a container's or a batch job's limits."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil


class _Files(NamedTuple):
    """The names that one version of Linux's control groups uses."""

    limit: str
    usage: str
    prefix: str  # of the statistics that count the groups below too


_VERSIONS = {
    "cgroup": _Files("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": _Files("memory.max", "memory.current", ""),
}


def available_bytes() -> float:
    """Free memory, or what is left under the tightest limit."""
    rooms = [psutil.virtual_memory().available, *room_in_groups(), *_room_under_ulimit()]
    return float(max(min(rooms), 0))


def room_in_groups(process: Path = Path("/proc/self")) -> Iterator[int]:
    """What is left in the process's control group and each above it. SLURM limits an upper one."""
    for folder, files in _groups(process):
        with suppress(OSError, ValueError):  # no limit here: the file is absent, or says "max"
            limit, statistics = int((folder / files.limit).read_text()), _statistics(folder)
            # This one also covers groups above a container's view.
            limit = min(limit, statistics.get("hierarchical_memory_limit", limit))
            # Cached files count as used, but are given up on demand.
            cached = (statistics.get(f"{files.prefix}{age}active_file", 0) for age in ("", "in"))
            yield limit - _usage(folder / files.usage) + sum(cached)


def _statistics(folder: Path) -> dict[str, int]:
    return {name: int(size) for name, size in map(str.split, _lines(folder / "memory.stat"))}


def _usage(path: Path) -> int:
    lines = _lines(path)
    return int(lines[0]) if lines else psutil.Process().memory_info().rss


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []


def _groups(process: Path) -> Iterator[tuple[Path, _Files]]:
    own = {}
    for line in _lines(process / "cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(process / "mountinfo") if own else ():
        mount, _, source = (part.split() for part in line.partition(" - "))
        kind = source[0] if source else ""
        if kind in own and (kind == "cgroup2" or "memory" in source[-1].split(",")):
            root, place = map(_unescaped, mount[3:5])
            # A container may be shown its own group as the whole mount.
            inside = own[kind].is_relative_to(root) and ".." not in own[kind].parts
            below = own[kind].relative_to(root) if inside else PurePosixPath()
            for level in (below, *below.parents):
                yield Path(place, level), _VERSIONS[kind]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _room_under_ulimit() -> Iterator[int]:
    """Grid Engine and PBS limit a job in this way."""
    if psutil.LINUX:
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - size
