"""Serial devices. Each opens with its output low, and raises `DeviceError` when it fails."""

from __future__ import annotations

import contextlib
import re
import time
from abc import ABC, abstractmethod
from typing import ClassVar

import serial
from serial.tools import list_ports

from phaseloop.settings.schema import Output

_WRITE_TIMEOUT_S = 0.05
_GREETING_PATIENCE_S = 6.0  # an Arduino restarts when its port is opened
_GREETING_INTERVAL_S = 0.5


class DeviceError(Exception):
    """The message names the cause and the remedy."""


def serial_ports() -> list[str]:
    return sorted(port.device for port in list_ports.comports())


class Device(ABC):
    name: ClassVar[str]
    outputs: ClassVar[range]
    baud: ClassVar[int] = 0
    holds_high: ClassVar[bool] = False
    """Whether `lower` must end each pulse. If not, the device plays a train of its own."""

    def __init__(self, wanted: Output) -> None:
        self.output, self._where = wanted.device_output, f"{self.name} on {wanted.port}"
        if self.output not in self.outputs:
            first, last = self.outputs[0], self.outputs[-1]
            raise DeviceError(f"output.device_output must be {first} to {last} for {self.name}.")
        try:
            self._port = serial.Serial(
                wanted.port,
                self.baud or wanted.baud,
                timeout=0,
                write_timeout=_WRITE_TIMEOUT_S,
                exclusive=True,
            )
        except (OSError, ValueError):
            raise DeviceError(
                f'Cannot open output.port = "{wanted.port}". Plug {self.name} in, and close other '
                f"programs that use it. Ports here: {', '.join(serial_ports()) or 'none'}."
            ) from None
        try:
            self._prepare()
        except DeviceError:
            self._port.close()
            raise

    @abstractmethod
    def _prepare(self) -> None: ...

    @abstractmethod
    def fire(self) -> None: ...

    @abstractmethod
    def lower(self) -> None:
        """End whatever the output is doing."""

    def poll(self) -> bytes:
        """Take what the device has sent, lest it block. This also notices an unplugged one."""
        try:
            return self._port.read(max(self._port.in_waiting, 1))
        except OSError as error:
            raise self._lost(error) from None

    def close(self) -> None:
        with contextlib.suppress(DeviceError, OSError):
            self.lower()
            time.sleep(0.02)  # `flush` could wait for ever on a device that has hung
        self._port.close()

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(f"Lost {self._where} ({error}). Check the cable, then arm again.")

    def _write(self, message: bytes) -> None:
        try:
            self._port.write(message)
        except OSError as error:
            raise self._lost(error) from None

    def _greet(self, question: bytes, answer: bytes, remedy: str) -> re.Match[bytes]:
        """Ask until the reply matches the pattern `answer`."""
        heard, start_s, asked = b"", time.monotonic(), 0
        while (waited_s := time.monotonic() - start_s) < _GREETING_PATIENCE_S:
            if waited_s >= asked * _GREETING_INTERVAL_S:
                self._write(question)
                asked += 1
            time.sleep(0.01)
            heard = (heard + self.poll())[-4096:]
            if match := re.search(answer, heard, re.DOTALL):
                return match
        raise DeviceError(f"{self._where} does not answer. {remedy}")


class Arduino(Device):
    """StandardFirmata. Pins 0 and 1 carry the serial line."""

    name, outputs, baud, holds_high = "the Arduino", range(2, 128), 57_600, True
    _REPORT_VERSION, _SET_PIN_MODE, _OUTPUT, _DIGITAL_PORT = b"\xf9", 0xF4, 1, 0x90

    def _prepare(self) -> None:
        remedy = "Check output.port, and upload the StandardFirmata sketch."
        self._greet(self._REPORT_VERSION, rb"\xf9\x02[\x00-\x7f]", remedy)
        self._write(bytes([self._SET_PIN_MODE, self.output, self._OUTPUT]))
        self.lower()

    def _set_port(self, pins: int) -> None:
        self._write(bytes([self._DIGITAL_PORT | self.output // 8, pins & 0x7F, pins >> 7]))

    def fire(self) -> None:
        self._set_port(1 << self.output % 8)

    def lower(self) -> None:
        self._set_port(0)


class PulsePal(Device):
    """Soft-triggers the train that is programmed on one output channel."""

    name, outputs, baud = "the Pulse Pal", range(1, 5), 115_200
    _MENU, _HANDSHAKE, _TRIGGER, _ABORT, _DISCONNECT = 213, 72, 77, 80, 81

    def _prepare(self) -> None:
        self._greet(bytes([self._MENU, self._HANDSHAKE]), rb"K.\x00\x00\x00", "Check output.port.")
        self.lower()

    def fire(self) -> None:
        self._write(bytes([self._MENU, self._TRIGGER, 1 << self.output - 1]))

    def lower(self) -> None:
        self._write(bytes([self._MENU, self._ABORT]))

    def close(self) -> None:
        with contextlib.suppress(DeviceError):
            self._write(bytes([self._MENU, self._DISCONNECT]))
        super().close()


class Stimjim(Device):
    """Starts a pulse train that has been set up on the device, with the stimjimPulser firmware."""

    name, outputs, baud = "the Stimjim", range(100), 115_200
    _started = False

    def _prepare(self) -> None:
        # `S` with no values changes nothing, and prints the train.
        answer = rb"PulseTrain\[%d\].*?duration: +(\d+) usec" % self.output
        remedy = "Check output.port, and upload the stimjimPulser firmware."
        if not int(self._greet(b"S%d\n" % self.output, answer, remedy)[1]):
            raise DeviceError(f"Train {self.output} of {self._where} is empty. Set it up first.")

    def fire(self) -> None:
        self._write(b"T%d\n" % self.output)
        self._started = True

    def lower(self) -> None:
        if self._started:  # the firmware follows a null pointer if no train has run yet
            self._write(b"T-1\n")


class TriggerBox(Device):
    """Puts each byte on eight lines, until the next byte."""

    name, outputs, holds_high = "the trigger box", range(1, 256), True

    def _prepare(self) -> None:
        self.lower()

    def fire(self) -> None:
        self._write(bytes([self.output]))

    def lower(self) -> None:
        self._write(b"\0")


DEVICES: dict[str, type[Device]] = {
    "arduino": Arduino,
    "pulse_pal": PulsePal,
    "stimjim": Stimjim,
    "trigger_box": TriggerBox,
}
