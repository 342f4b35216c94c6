"""Sizes past which afb refuses. Each is far above real use; docs/limits.md states them."""

MAX_TABLE_BYTES = 512 * 2**20
MAX_TABLE_ROWS = 2_000_000
MAX_TABLE_COLUMNS = 1_000
MAX_FIELD_CHARACTERS = 10_000
MAX_TIME_S = 10_000_000
MAX_OVERLAPS_IN_PAIR = 2_000_000
MAX_AUDIO_S = 24 * 3600
MAX_CHUNKS = 1_000_000
