"""How work is run and stored: workers, FFmpeg, the cache, and files that are written whole or not at all."""
