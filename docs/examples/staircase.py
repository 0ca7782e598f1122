"""Step the target phase towards less power: python staircase.py my-rig

The rig needs state.leases = "staircase". Arm it yourself; pulses end with this program.
"""

import sys
from collections.abc import Callable

import numpy as np

from phaseloop.client import Client


def staircase(power_at: Callable[[float], float], target_deg: float, steps: int = 12) -> float:
    """Go on while power falls. When it rises, turn round with a shorter step."""
    step_deg, last = 90.0, power_at(target_deg)
    for _ in range(steps):
        target_deg = (target_deg + step_deg) % 360
        if (power := power_at(target_deg)) > last:
            step_deg *= -0.6
        last = power
    return target_deg


def measure(rig: Client, target_deg: float, seconds: float = 10.0) -> float:
    """The band's power in the loop's own signal, which lacks the pulses' response."""
    rig.set({"stimulation.target_phase_deg": target_deg})
    signal, values, start_s = rig.events("signal"), [], None
    for event in signal:
        rig.hold_open("staircase")
        values += event.fields["band"]
        start_s = start_s or event.fields["clock_s"]
        if event.fields["clock_s"] > start_s + seconds:
            break
    signal.close()
    power = float(np.mean(np.square(values)))
    print(f"{target_deg:.0f} degrees: power {power:.4g}")
    return power


if __name__ == "__main__":
    with Client(sys.argv[1]) as rig:
        start_deg = rig.get().stimulation.target_phase_deg
        staircase(lambda target_deg: measure(rig, target_deg), start_deg)
