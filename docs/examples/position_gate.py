"""Stimulate only inside a zone: python position_gate.py my-rig

The rig needs state.leases = "position". A tracker sends each position to PORT as UDP text: "x y".
"""

import contextlib
import math
import select
import socket
import sys

from phaseloop.client import Client

PORT, CENTRE, RADIUS = 27020, (50.0, 50.0), 20.0


def follow(rig: Client, tracker: socket.socket) -> None:
    while True:
        # Positions that have queued up are stale.
        while select.select([tracker], [], [], 0)[0]:
            tracker.recv(4096)
        inside = False
        with contextlib.suppress(ValueError):
            x, y = map(float, tracker.recv(4096).split())
            inside = math.dist((x, y), CENTRE) < RADIUS
        if inside:
            rig.hold_open("position", 0.3)  # it closes by itself if the tracker falls silent
        else:
            rig.release("position")


if __name__ == "__main__":
    with Client(sys.argv[1]) as rig, socket.socket(type=socket.SOCK_DGRAM) as tracker:
        tracker.bind(("127.0.0.1", int(sys.argv[2]) if sys.argv[2:] else PORT))
        print("Listening on port", tracker.getsockname()[1], flush=True)
        follow(rig, tracker)
