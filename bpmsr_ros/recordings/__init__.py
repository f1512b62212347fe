"""Files to samples and back: tables, bags, and opening a scenario's source."""
