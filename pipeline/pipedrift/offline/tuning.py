"""Set up a process that does nothing but replay. A library call leaves its process alone."""

import gc
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_LARGEST_REUSED, _MAX_KEPT_FREE = 2**25, 2**27  # bytes; a batch's arrays take a few MB each
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def tune_for_batches() -> None:
    """Each of the two saves about a tenth of a replay's time."""
    # Rows form no cycles, and there are tens of thousands in each batch.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 20, 100)
    if sys.platform == "linux":
        import ctypes

        # Left alone, glibc gives each freed array back, and the next one faults its pages in anew.
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
            mallopt(_M_TRIM_THRESHOLD, _MAX_KEPT_FREE)
