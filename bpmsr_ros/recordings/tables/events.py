"""Rows that say when links go up and down, as contacts that last from the one to the other."""

from dataclasses import replace

import numpy as np

from bpmsr_ros.recordings.tables.messages import Notices
from bpmsr_ros.recordings.tables.records import CHANNEL, Records
from bpmsr_ros.recordings.tables.states import DOWN, FALSE, GAP, TRUE, UNKNOWN, UP, ZERO
from bpmsr_ros.recordings.tables.times import SECOND
from bpmsr_ros.topology.samples import subjects_of

#: Seconds. A contact includes its end, but a sampled flag already counts at its own time.
_JUST_BEFORE = 1e-6


def as_contacts(records: Records, notices: Notices) -> Records:
    states = records.marks % CHANNEL
    if (states == UNKNOWN).any():
        raise records.place(np.argmax(states == UNKNOWN)).error(
            "the link's state is neither up nor down; give the file's words for those with "
            "`units: {state: UP/DOWN}`, or delete the row"
        )
    records.note(states == GAP, "left out {rows} with an empty or NaN cell", notices)
    records.note(states == ZERO, "took {rows} with a status of 0 for a link that is down", notices)
    is_down = np.isin(states, (DOWN, FALSE, ZERO))
    is_event = is_down | (np.isin(states, (UP, TRUE)) & np.isnan(records.values[:, 0]))
    plain = records.take(~is_event & (states != GAP))  # sightings, or with an end of their own
    if not is_event.any():
        return plain

    records = records.take(is_event)
    pairs = subjects_of(records.who, int(records.who.max()) + 1)
    order = np.lexsort([records.times, records.marks // CHANNEL, pairs])
    records, pairs, is_down = records.take(order), pairs[order], is_down[is_event][order]
    channels, states = np.divmod(records.marks, CHANNEL)
    continues = np.append(False, (np.diff(pairs) == 0) & (np.diff(channels) == 0))
    was_up = continues & np.roll(~is_down, 1)
    is_stray = (states == DOWN) & ~was_up
    records.note(is_stray, "left out {rows} where a link that is not up goes down", notices)

    starts, stops = ~is_down & ~was_up, np.flatnonzero(is_down & was_up)
    begun = np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
    durations = np.full(len(starts), np.inf)
    durations[begun[stops]] = (records.times[stops] - records.times[begun[stops]]) / SECOND
    # A flag that repeats is sampled, so when its rows cease, nothing says that the link lasts.
    if ((states == TRUE) & was_up).any():
        durations = np.maximum(durations - _JUST_BEFORE, 0)
        sightings = (states == TRUE) & np.isinf(durations[begun])
        durations[sightings], starts = np.nan, starts | sightings
    return Records.join([plain, replace(records, values=durations[:, None]).take(starts)])
