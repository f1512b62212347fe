"""The scenario file, and the key files that go with it."""
