"""How many frames to detect at once."""

_CPU_ENTRIES = 48 * 1024
_CPU_MOST_FRAMES = 256
_CPU_LANES = 8
_ACCELERATOR_ENTRIES = 2**25
_ACCELERATOR_LANES = 128
MAX_CHUNK_FRAMES = 2**16


def chunk_frames_for(entries_per_frame: int, platform: str) -> int:
    """On a CPU, as many as keep the likelihood tables in L2 cache; elsewhere, up to 128 MB of tables."""
    if platform != "cpu":
        frames = min(max(_ACCELERATOR_ENTRIES // entries_per_frame, 1), MAX_CHUNK_FRAMES)
        return frames - frames % _ACCELERATOR_LANES or frames
    frames = min(_CPU_ENTRIES // entries_per_frame, _CPU_MOST_FRAMES)
    if frames < 2 * _CPU_LANES:
        return _CPU_LANES
    # An odd multiple of 16: with a power of two, the table's rows would fall on the same few cache sets.
    return 2 * _CPU_LANES * ((frames // (2 * _CPU_LANES) - 1) | 1)
