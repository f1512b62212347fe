"""Who hears whom, and which followers that lets converge."""
