"""Trace files: recorded positions, ranges and contacts, as people and their tools save them.

A file passes through ``text`` (lines), ``shapes`` (which tool wrote it), ``layout`` (separator
and header), ``columns`` and ``units`` (which column is which field, in which unit), ``table``
(lines to cells) and ``records`` (cells to arrays, with ``decimals``, ``times``, ``robots``, ``gps``
and ``states``). ``reader`` joins the files on one time axis, and ``events`` pairs up with down.

Whatever has two plausible readings is refused, and whatever is left out or inferred is logged. A
refusal names the key that settles it, but offers no value that is only a guess.
"""

from bpmsr_ros.recordings.tables.reader import read_trace

__all__ = ["read_trace"]
