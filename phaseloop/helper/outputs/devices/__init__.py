"""The serial devices of `timed` output."""

from phaseloop.helper.outputs.devices.base import Device, DeviceError, Train, serial_ports
from phaseloop.helper.outputs.devices.levels import Arduino, TriggerBox
from phaseloop.helper.outputs.devices.pulse_pal import PulsePal
from phaseloop.helper.outputs.devices.stimjim import Stimjim

__all__ = ["DEVICES", "Device", "DeviceError", "Train", "serial_ports"]

DEVICES: dict[str, type[Device]] = {
    "arduino": Arduino,
    "pulse_pal": PulsePal,
    "stimjim": Stimjim,
    "trigger_box": TriggerBox,
}
