"""The scenario file, and the trace and key files that go with it."""
