"""What an operator asks of a camera: are incidents seen, how soon, and how often is it wrong."""

import math
from typing import Any

import numpy as np

from fredi_jax._base.sequences import runs


def alarm_figures(
    sequences: list[np.ndarray], times: np.ndarray | None, labels: np.ndarray, flagged: np.ndarray
) -> dict[str, Any]:
    """The fields of `Evaluation` on incidents and false alarms.

    An incident is a run of critical frames, and an alarm a run of flagged ones. An alarm is false
    if it starts on a normal frame.
    """
    incidents, false_alarms, normal_s = 0, 0, 0.0
    delays = []  # in frames and in seconds
    for frames in sequences:
        critical, raised = labels[frames] == 1, flagged[frames]
        clock = np.full(len(frames), math.nan) if times is None else times[frames]
        false_alarms += sum(not critical[alarm.start] for alarm in runs(raised))
        for incident in runs(critical):
            incidents += 1
            if raised[incident].any():
                late = int(raised[incident].argmax())
                delays.append((late, clock[incident.start + late] - clock[incident.start]))
        if len(frames) > 1:  # a frame lasts until the next, and the last as long as most do
            lasts = np.diff(clock)
            normal_s += np.append(lasts, np.median(lasts))[~critical].sum()
    late_frames, late_s = np.median(delays, axis=0).tolist() if delays else (None, None)
    return {
        "incidents": incidents,
        "incidents_seen": len(delays),
        "median_delay_frames": late_frames,
        "median_delay_s": None if times is None else late_s,
        "false_alarms": false_alarms,
        "false_alarms_per_1000_frames": 1000 * false_alarms / int((labels == 0).sum()),
        "false_alarms_per_hour": 3600 * false_alarms / float(normal_s) if normal_s > 0 else None,
    }
