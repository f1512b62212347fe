"""The ``bpmsr`` command, one file a subcommand."""
