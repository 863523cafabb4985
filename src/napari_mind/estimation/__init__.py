"""One volume in memory: its confidence set, and the estimates inside it."""
