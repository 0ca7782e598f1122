"""A whole node without processes or sockets, in which the test decides who runs when."""

import itertools
import json

import numpy as np

from oscilltrack.kernels.records import aligned_zeros
from phaseloop.helper.outputs.devices import Train
from phaseloop.helper.outputs.launcher import PulserLauncher
from phaseloop.helper.outputs.pulser import Pulser
from phaseloop.helper.server.commands import Commands
from phaseloop.helper.server.status import StatusBoard
from phaseloop.helper.supervisor import Supervisor
from phaseloop.node import layout
from phaseloop.node.kernels.control import note_ttl
from phaseloop.node.kernels.step import step
from phaseloop.node.realtime import EDGES, Node
from tests.support.engines import make_setup

BLOCK, TRIGGER_LINE = 20, 3
# A trigger in every block, so that an armed node cannot stay silent by chance.
EAGER = {"stimulation.trigger": "ttl", "stimulation.min_interval_ms": 2, "output.clock": "host"}
EAGER |= {"stimulation.arm_on_start": False, "calibration.seconds": 1, "input.recovery_ms": 50}
EAGER |= {"output.subtract_response": False, "output.max_late_ms": 20, "loopback.max_missing": 0}
EAGER |= {"phase.estimator": "oscilltrack", "burst.method": "zero_crossing"}


class Rig:
    """`fired_s` holds when pulses left, `answers` the replies by id, `entries` the journals."""

    holds_high, train = True, Train()

    def __init__(self, changes=None):
        self.setup = make_setup(EAGER | (changes or {}))
        self.now_s, self.node = 100.0, None
        self.fired_s, self.entries, self.answers = [], [], {}
        self._ids, self._random = itertools.count(1), np.random.default_rng(0)
        self.load()
        self.start()

    def load(self):
        """As a Reload does. What the old helper had not read is lost."""
        previous, self.inbox = self.node, []
        if previous:
            self.supervisor.service(self.now_s)
            self.supervisor.close()
            self.setup = self.supervisor.setup
        shared = aligned_zeros(layout.size_of(layout.shared_plan(self.setup)), np.uint8)
        self.node, self.supervisor = Node(self.setup, shared), Supervisor(self.setup, shared)
        if previous:
            self.node.succeed(previous)
        self.supervisor.listeners.append(self.entries.append)
        self.keeper = PulserLauncher(self.supervisor, None, None, None)
        self.board = StatusBoard(self.supervisor, self.keeper)
        self.commands = Commands(self.supervisor, self.board, "")
        timed = self.setup.settings.output.mode == "timed"
        self.pulser = timed and Pulser(self, self.node.memory._asdict(), lambda: self.now_s)
        self.supervisor.link.beat(self.now_s)

    def start(self):
        self.node.reset()
        self.now_s += 0.001
        self._origin_s, self.samples = self.now_s, 0

    def fire(self):
        self.fired_s.append(self.now_s)

    def lower(self):
        pass

    def wait(self, seconds, pulser=True):
        end_s = self.now_s + seconds
        while self.pulser and pulser and self.now_s < end_s:
            self.now_s += min(max(self.pulser.act(), 5e-4), 0.05, end_s - self.now_s)
        self.now_s = max(self.now_s, end_s)

    @property
    def due_in_s(self):
        return max(self._origin_s + (self.samples + BLOCK) / 1000 - self.now_s, 0)

    def new_id(self):
        return next(self._ids)

    def block(self, *edges, pulser=True):
        """The next block when it is due, or at once if it is overdue."""
        self.wait(self.due_in_s + 1e-4, pulser)
        for line, state in (*edges, (TRIGGER_LINE, True), (TRIGGER_LINE, False)):
            note_ttl(self.node.memory.node, self.samples, line - 1, state)
        data = self._random.normal(0, 50, (1, BLOCK)).astype(np.float32)
        count = step(data, self.now_s, 0.0, self.node.memory)
        self.samples += BLOCK
        if (0, True) in [EDGES[code] for code in self.node.memory.edges[:count]]:
            self.fire()

    def send(self, command, patience_s=5.0, **arguments):
        self.now_s += 1e-5
        about = {"id": (identity := self.new_id()), "token": "", "command": command}
        about |= {"sent_s": self.now_s, "expires_s": self.now_s + patience_s}
        self.inbox.append(json.dumps(about | arguments).encode())
        return identity

    def serve(self):
        """One turn of the helper. Returns the new answers."""
        self.supervisor.catch_up(self.now_s)
        self.keeper.deliveries.service(self.now_s)
        self.commands.answer_what_is_done(self.now_s)
        while self.inbox:
            self.commands.take([], self.inbox.pop(0), self.now_s)
        self.supervisor.link.beat(self.now_s)
        news = {reply["id"]: reply for _, reply in self.commands.outbox}
        self.commands.outbox.clear()
        self.answers |= news
        return news

    def run(self, seconds=0.5):
        """Returns the number of pulses."""
        before = len(self.fired_s)
        for _ in range(round(seconds * 1000 / BLOCK)):
            self.block()
            self.serve()
        return len(self.fired_s) - before

    def answer(self, identity):
        while identity not in self.answers:
            self.run(0.02)
        return self.answers[identity]

    def ask(self, command, **arguments):
        return self.answer(self.send(command, **arguments))

    def arm_and_flow(self):
        self.run(1.2)
        assert self.ask("arm")["ok"]
        assert self.run()

    @property
    def status(self):
        return self.board.status(self.now_s)
