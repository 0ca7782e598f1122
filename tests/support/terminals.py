"""Pseudo-terminals that speak each device's protocol, written from its firmware."""

import os
import re
import select
import threading
import time


class FakeDevice:
    """`rises` holds when the output fired, `high` whether it still is, `strange` unknown bytes."""

    def __init__(self):
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port, self.rises, self.high, self.strange = os.ttyname(self._slave), [], False, b""
        self._plugged = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        heard = b""
        while self._plugged:
            if select.select([self._master], [], [], 0.02)[0]:
                self.now_s = time.perf_counter()
                heard += os.read(self._master, 1024)
                while heard and (used := self.take(heard)):
                    heard = heard[used:]

    def take(self, heard):
        """Act on one message and return its length; 0 if it is not complete."""
        raise NotImplementedError

    def say(self, message):
        os.write(self._master, message)

    def set_output(self, high):
        if high and not self.high:
            self.rises.append(self.now_s)
        self.high = high

    def unplug(self):
        if self._plugged:
            self._plugged = False
            self._thread.join()
            os.close(self._master)
            os.close(self._slave)


class Firmata(FakeDevice):
    output, output_pins, asked = 15, (), 0

    def take(self, heard):
        if heard[0] == 0xF9:
            self.asked += 1
            if self.asked > 1:  # the first question is lost while the board restarts
                self.say(b"\xf9\x02\x05")
            return 1
        if len(heard) < 3:
            return 0
        if heard[0] == 0xF4 and heard[2] == 1:
            self.output_pins += (heard[1],)
        elif heard[0] == 0x90 + self.output // 8 and max(heard[1:3]) < 0x80:
            pins = heard[1] | heard[2] << 7
            self.set_output(self.output in self.output_pins and bool(pins >> self.output % 8 & 1))
        else:
            self.strange += heard[:3]
        return 3


class PulsePal(FakeDevice):
    output = 3

    def take(self, heard):
        size = 3 if heard[1:2] == b"M" else 2
        if len(heard) < size:
            return 0
        if heard[:2] == b"\xd5H":
            self.say(b"K" + (21).to_bytes(4, "little"))
        elif heard[:3] == b"\xd5M\x04":
            self.rises.append(self.now_s)
            self.high = True
        elif heard[:2] in (b"\xd5P", b"\xd5Q"):
            self.high = False
        else:
            self.strange += heard[:size]
        return size


class Stimjim(FakeDevice):
    output = 7

    def take(self, heard):
        line = heard[: heard.find(b"\n") + 1]
        if match := re.fullmatch(rb"S(\d+)\n", line):
            duration = 500 if int(match[1]) == self.output else 0
            self.say(b"Parameters for PulseTrain[%s]\r\n  period:    1000 usec\r\n" % match[1])
            self.say(b"  duration:  %d usec (0.001 sec)\r\n" % duration)
        elif line == b"T7\n":
            self.rises.append(self.now_s)
            self.high = True
            self.say(b"\r\nStarted T train with parameters of PulseTrain 7\r\n")
        elif line == b"T-1\n" and self.rises:
            self.high = False
        else:
            self.strange += line
        return len(line)


class TriggerBox(FakeDevice):
    output = 129

    def take(self, heard):
        self.set_output(heard[0] == self.output)
        self.strange += heard[:1] if heard[0] not in (0, self.output) else b""
        return 1


FAKES = {"arduino": Firmata, "pulse_pal": PulsePal, "stimjim": Stimjim, "trigger_box": TriggerBox}
