"""What Python callers call. docs/python.md describes it."""
