"""Settings of the allocator, for workers that fill large arrays again and again."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def malloc_variables(max_bytes: int) -> dict[str, str]:
    """The environment in which glibc keeps freed memory.

    By default it hands each large array back to the system, and must then fault its pages in again.

    That is half of a training step on a CPU, and a sixth of the work of a served night.
    """
    return {
        "MALLOC_ARENA_MAX": "1",
        "MALLOC_MMAP_MAX_": "0",
        "MALLOC_TRIM_THRESHOLD_": str(max_bytes),
    }


def keep_freed_memory(max_bytes: int) -> None:
    """The same for the main thread of this process, which has read its environment already."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, max_bytes)
