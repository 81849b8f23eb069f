"""The exchange itself: inputs in, events out. No I/O, asyncio, wall clock or randomness."""
