import pytest

from phaseloop.outputs import devices
from phaseloop.outputs.devices import DEVICES, DeviceError
from phaseloop.settings import load_settings
from tests.support.hosts import wait_until


def connect(changes):
    output = load_settings(None, changes).output
    return DEVICES[output.device](output)


@pytest.mark.parametrize("name", DEVICES)
def test_a_device_opens_quiet_fires_and_closes_low(plug_in, name):
    fake, changes = plug_in(name)
    device = connect(changes)
    assert fake.rises == []
    device.fire()
    wait_until(lambda: fake.high)
    device.close()
    wait_until(lambda: not fake.high)
    assert (len(fake.rises), fake.strange) == (1, b"")


@pytest.mark.parametrize("name", DEVICES)
def test_unplugging_is_noticed_without_a_pulse(plug_in, name):
    fake, changes = plug_in(name)
    device = connect(changes)
    fake.unplug()
    with pytest.raises(DeviceError, match="Check the cable"):
        device.poll()
    device.close()


@pytest.mark.parametrize(
    ("name", "wrong", "words"),
    [
        ("arduino", {"output.device_output": 1}, "must be 2 to"),
        ("arduino", {"output.port": "COM99"}, "Cannot open"),
        ("stimjim", {"output.device_output": 8}, "Train 8"),
        (
            "trigger_box",
            {"output.device": "pulse_pal", "output.device_output": 1},
            "does not answer",
        ),
    ],
)
def test_a_wrong_device_is_explained(plug_in, monkeypatch, name, wrong, words):
    monkeypatch.setattr(devices, "_GREETING_PATIENCE_S", 1)
    with pytest.raises(DeviceError, match=words):
        connect(plug_in(name)[1] | wrong)
