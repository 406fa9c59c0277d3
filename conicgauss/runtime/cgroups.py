"""The limits that Linux's control groups, of version 1 or 2, put on this process.

A container, a batch system or systemd may limit any group on the way up from the process's own.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

PROCESS = Path("/proc/self")
_UNLIMITED = 2**62  # version 1 has a huge number in place of "max"
# For each version: the files of the limit and the usage, and the counts of cache in memory.stat.
_MEMORY = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def free_bytes() -> float:
    """The least that any group has left, once the kernel has dropped its cached files."""
    least = math.inf
    for group in _groups("memory"):
        for limit_file, usage_file, caches in _MEMORY:
            if (limit := _numbers(group / limit_file)) and limit[0] < _UNLIMITED:
                counts = dict(re.findall(r"(\w+) (\d+)", _text(group / "memory.stat")))
                used = sum(_numbers(group / usage_file))
                used -= sum(int(counts.get(name, 0)) for name in caches)
                least = min(least, limit[0] - max(used, 0))
    return least


def cpu_quota() -> float:
    """How many cores' worth of time the strictest group allows."""
    least = math.inf
    for group in _groups("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        match [number for name in names for number in _numbers(group / name)]:
            case [quota, period] if period:
                least = min(least, quota / period)
    return least


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's own groups, and of all above them that it can see."""
    own = {}
    for listed, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(PROCESS / "cgroup"), re.M):
        if not listed or controller in listed.split(","):
            own["cgroup" if listed else "cgroup2"] = Path(path)
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", _text(PROCESS / "mountinfo"), re.M
    )
    for root, folder, kind, options in mounts:
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            # A container may have only its own branch mounted.
            path, top = own[kind], _unescaped(root)
            inside = path.relative_to(top) if path.is_relative_to(top) else Path()
            yield from (_unescaped(folder) / step for step in (inside, *inside.parents))


def _unescaped(field: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field))


def _numbers(path: Path) -> list[int]:
    """Without "max" and "-1", which mean no limit."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""
