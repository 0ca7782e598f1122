"""Stimjim, with the stimjimPulser firmware."""

from __future__ import annotations

import math
import re

from phaseloop.outputs.devices.base import Device, DeviceError, Train

_LISTING = (
    rb"PulseTrain\[%d\]\s+mode\[ch0\]: (\d).*?mode\[ch1\]: (\d).*?period: +(\d+) usec"
    rb".*?duration: +(\d+) usec(.*?)-{20}"
)
_STAGE = re.compile(rb"^ +\d+ +(\d+) usec", re.MULTILINE)
_LAST_DRIVING_MODE = 1  # voltage is 0 and current 1; the rest float or ground the output


class Stimjim(Device):
    """Starts a pulse train that has been set up on the device."""

    name, outputs, baud = "the Stimjim", range(100), 115_200
    _started = False

    def _prepare(self) -> None:
        # `S` with no values changes nothing, and prints the train.
        remedy = "Check output.port, and upload the stimjimPulser firmware."
        listing = self._greet(b"S%d\n" % self.output, _LISTING % self.output, remedy)
        *modes, period_us, length_us = map(int, listing.groups()[:4])
        width_us = sum(map(int, _STAGE.findall(listing[5])))
        if not (width_us and period_us and length_us) or min(modes) > _LAST_DRIVING_MODE:
            raise DeviceError(
                f"Train {self.output} of {self._where} is empty, or drives neither output. Set it "
                "up first: the Stimjim forgets its trains when it is switched off."
            )
        repeats = math.ceil(length_us / period_us) - 1
        busy_us = repeats * max(period_us, width_us) + width_us
        self.train = Train(repeats, period_us / 1e6, busy_us / 1e6)
        self._check_train("Make the train's duration equal to its period, for one pulse.")

    def take_over(self) -> None:
        self._started = True
        self.lower()

    def fire(self) -> None:
        self._write(b"T%d\n" % self.output)
        self._started = True

    def lower(self) -> None:
        if self._started:  # the firmware follows a null pointer if no train has run yet
            self._write(b"T-1\n")
