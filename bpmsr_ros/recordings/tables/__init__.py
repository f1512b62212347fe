"""Trace files: recorded positions, ranges and contacts, as people and spreadsheets save them.

A file passes through ``text`` (bytes to lines), ``layout`` (separator and header), ``columns``
(which column is which field), ``table`` (lines to cells) and ``records`` (cells to arrays, with
``decimals``, ``times`` and ``robots``). ``reader`` joins the files on one time axis.

Whatever has two plausible readings is refused, and whatever is left out or inferred is logged.
"""

from bpmsr_ros.recordings.tables.reader import read_trace

__all__ = ["read_trace"]
