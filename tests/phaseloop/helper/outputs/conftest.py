import pytest

from tests.support.terminals import FAKES


@pytest.fixture
def plug_in():
    """`plug_in(name)` gives a fake device, and the settings that use it."""
    fakes = []

    def make(name="trigger_box", **program):
        fakes.append(fake := FAKES[name]())
        vars(fake).update(program)
        changes = {"mode": "timed", "device": name, "port": fake.port, "device_output": fake.output}
        return fake, {f"output.{key}": value for key, value in changes.items()}

    yield make
    for fake in fakes:
        fake.unplug()
