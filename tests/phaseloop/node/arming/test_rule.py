"""Commands, edges, stalls, restarts, Reloads and a slow helper, in any order, against a model."""

import math
import os

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from tests.support.desk import Rig

ARM, DISARM = 8, 7
WIRINGS = [{}, {}, {"control.arm_line": ARM}, {"control.disarm_line": DISARM}]
WIRINGS += [WIRINGS[2] | WIRINGS[3]]
PLANNED_AHEAD_S = 0.04


class Operator(RuleBasedStateMachine):
    """Keeps the `grants` that could still explain a pulse, as {id: until when}."""

    pulses = 0

    @initialize(
        wiring=st.sampled_from(WIRINGS),
        mode=st.sampled_from(["block_edge", "timed"]),
        on_start=st.booleans(),
    )
    def load(self, wiring, mode, on_start):
        own = {"output.mode": mode, "stimulation.arm_on_start": on_start, "loopback.line": 6}
        self.rig, self.wiring, self.on_start = Rig(wiring | own), wiring, on_start
        self.grants, self.asked, self.levels, self.judged = {}, {}, {}, 0
        self.stopped, self.starting, self.shown_safe = False, True, False
        self.blocks(60, helper=True, pulser=True)

    def _grant(self, name, until_s=math.inf):
        self.grants[name], self.shown_safe = until_s, False

    def _judge(self):
        for time_s in self.rig.fired_s[self.judged :]:
            assert time_s <= max(self.grants.values(), default=0), "nobody allowed this pulse"
            assert not self.shown_safe, "the status said not armed"
            Operator.pulses += 1
        self.judged = len(self.rig.fired_s)

    def _block(self, *edges, pulser=True):
        self.rig.wait(self.rig.due_in_s, pulser)
        self._judge()
        wired = [(line, state) for line, state in edges if line in self.wiring.values()]
        self.levels |= dict(wired)
        if (ARM, True) in wired or (self.starting and self.on_start):
            self._grant(self.rig.new_id())
        held = self.levels.get(ARM) or list(self.wiring) != ["control.arm_line"]
        if self.levels.get(DISARM) or (DISARM, True) in wired or not held:
            self.grants = dict.fromkeys(self.grants, 0)
        self.starting = False
        self.rig.block(*edges, pulser=False)
        self._judge()

    @rule(count=st.sampled_from([1, 2, 8, 60]), helper=st.booleans(), pulser=st.booleans())
    def blocks(self, count, helper, pulser):
        for _ in range(0 if self.stopped else count):
            self._block(pulser=pulser or count > 8)
            if helper or count > 8:
                self.serve()

    @rule(edges=st.lists(st.tuples(st.sampled_from([ARM, DISARM]), st.booleans()), max_size=3))
    def edges(self, edges):
        if not self.stopped:
            self._block(*edges)

    @rule(
        command=st.sampled_from(["arm", "arm", "arm", "disarm", "measure_latency"]),
        patience_s=st.sampled_from([0.1, 5.0]),
        read=st.booleans(),
    )
    def command(self, command, patience_s, read):
        identity = self.rig.send(command, patience_s, confirm=True)
        self.asked[identity] = command, self.rig.now_s + patience_s
        if command != "disarm":
            self._grant(identity, self.rig.now_s + patience_s)
        if read:
            self.serve()

    @rule()
    def arm_in_good_order(self):
        if not self.stopped:
            self.blocks(60 if self.rig.samples < 1200 else 8, helper=True, pulser=True)
            self.edges([(DISARM, False), (ARM, True)] if self.wiring else [])
            self.command("arm", 5.0, read=True)
            self.blocks(8, helper=True, pulser=True)

    @rule()
    def serve(self):
        for identity, answer in self.rig.serve().items():
            command, until_s = self.asked.pop(identity)
            if command == "disarm" and answer["ok"]:
                self.grants = {name: own for name, own in self.grants.items() if name > identity}
            elif self.grants.get(identity):
                confirmed = answer["ok"] and self.rig.now_s <= until_s
                self.grants[identity] = math.inf if confirmed else self.rig.now_s
        waiting = any(command != "disarm" for command, _ in self.asked.values())
        self.shown_safe = not (self.rig.status["armed"] or waiting)

    @rule(seconds=st.sampled_from([0.05, 0.3, 2]), pulser=st.booleans())
    def stall(self, seconds, pulser):
        self.rig.wait(seconds, pulser)
        self._judge()

    @rule(reload=st.booleans(), at_once=st.booleans())
    def stop_and_start(self, reload, at_once):
        self.stall(PLANNED_AHEAD_S, pulser=True)
        if reload:
            self.rig.load()
            self.asked.clear()
        self.stopped = not (at_once or self.stopped)
        if not self.stopped:
            self.rig.start()
            self.starting, self.grants = True, {}
            self.levels.pop(ARM, None)

    @invariant()
    def a_pulse_is_journalled_once(self):
        starts = [n for n, own in enumerate(self.rig.entries) if own["type"] == "start"]
        numbers = [
            own["number"] for own in self.rig.entries[starts[-1] :] if own["type"] == "pulse"
        ]
        assert len(numbers) == len(set(numbers))

    def teardown(self):
        if hasattr(self, "rig"):
            self.rig.load()
            kinds = [own["type"] for own in self.rig.entries]
            assert kinds.count("pulse") - kinds.count("dropped") >= len(self.rig.fired_s)


def test_no_pulse_leaves_that_nobody_allowed():
    examples = 1000 if os.environ.get("PHASELOOP_THOROUGH") else 40
    run_state_machine_as_test(Operator, settings=settings(max_examples=examples))
    assert Operator.pulses > 500
