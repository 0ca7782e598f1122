"""Building and simulating what `phaseloop export` writes."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

CORE = Path("/usr/share/arduino/hardware/arduino/avr")
BUSY, GATE, PULSE, LED = 16, 32, 64, 128
HOST_MAIN = """
#include <stdio.h>
#include "twin.h"
int main(void) {
  FILE *given = fopen("in.bin", "rb"), *found = fopen("out.bin", "wb");
  for (int32_t in[2]; fread(in, sizeof in, 1, given);) {
    int32_t high = twin_step(in[0], in[1]), out[] = {high, strong, phase, level};
    fwrite(out, sizeof out, 1, found);
  }
}
"""
BENCH = """
module bench;
  reg clk = 0, valid = 0, armed = 0; reg [11:0] channel = 0; reg [15:0] sample = 0;
  wire done, high, strong_, framed; wire [15:0] phase; wire [22:0] level;
  NAME twin(.clk(clk), .rst(1'b0), .valid(valid), .channel(channel), .sample(sample), .armed(armed),
    .out_valid(done), .out_high(high), .out_strong(strong_), .out_framed(framed),
    .out_phase(phase), .out_level(level));
  integer file;
  initial begin
    file = $fopen("in.txt", "r");
    #1 while ($fscanf(file, "%d %d %d %d", valid, channel, sample, armed) == 4) begin
      #1 clk = 1; #1 clk = 0;
      if (done) $display("%d %d %d %d %d", high, strong_, phase, level, framed);
    end
  end
endmodule
"""


def need(*tools):
    if lacking := [own for own in tools if not (shutil.which(own) or Path(own).exists())]:
        pytest.skip(f"needs {', '.join(map(str, lacking))}, which .ci/run installs")


def run(folder, *words, given=b""):
    done = subprocess.run(list(map(str, words)), cwd=folder, input=given, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    return done.stdout


def on_the_host(folder, samples, armed):
    """(samples, 4), as `TwinOutput`. An overflow ends it."""
    need("gcc")
    (folder / "main.c").write_text(HOST_MAIN)
    run(folder, "gcc", "-O1", "-Wall", "-Werror", "-ftrapv", "main.c", "-o", "core")
    np.c_[samples, armed].astype("i4").tofile(folder / "in.bin")
    run(folder, folder / "core")
    return np.fromfile(folder / "out.bin", "i4").reshape(-1, 4)


def build_sketch(folder):
    """With Arduino's own core and options. Returns the bytes of flash and of RAM."""
    need("avr-gcc", "gcc", str(CORE), "/usr/include/simavr")
    flags = ["-Os", "-flto", "-mmcu=atmega2560", "-DF_CPU=16000000L", "-Wl,--gc-sections"]
    flags += ["-ffunction-sections", f"-I{CORE}/cores/arduino", f"-I{CORE}/variants/mega"]
    core = [CORE / "cores/arduino" / name for name in ("main.cpp", "wiring.c", "hooks.c")]
    cpp = ["-std=gnu++11", "-DDECIMAL_DIG=17", "-x", "c++", "-include", "Arduino.h", "-c"]
    run(folder, "avr-gcc", *flags, *cpp, next(folder.glob("*.ino")), "-o", "sketch.o")
    run(folder, "avr-gcc", *flags, "-DDECIMAL_DIG=17", *core, "sketch.o", "-o", "sketch.elf")
    run(folder, "gcc", "-O2", Path(__file__).with_name("mega.c"), "-lsimavr", "-lelf", "-o", "mega")
    text, data, zeroed = map(int, run(folder, "avr-size", "sketch.elf").split()[6:9])
    return text + data, data + zeroed


def on_the_mega(folder, counts, closed):
    """For each sample: port B as it began, the cycle at which it did, and the cycles it took."""
    given = np.c_[counts, np.broadcast_to(closed, len(counts))].astype("u2").tobytes()
    printed = run(folder, folder / "mega", "sketch.elf", given=given).decode()
    cycles, pins = np.array(re.findall(r"pins (\d+) (\d+)", printed), int).T
    changes = np.diff(pins & BUSY, prepend=0)
    return pins[changes > 0], cycles[changes > 0], cycles[changes < 0] - cycles[changes > 0]


def in_icarus(module, samples, armed):
    """From (channels, samples) to (channels, samples, 5), with an idle cycle now and then."""
    need("iverilog")
    rows = []
    for index, column in enumerate(samples.T):
        rows += [(1, channel, own, armed[index]) for channel, own in enumerate(column)]
        rows += [(0, 0, 99, 1)] * (index % 7 == 0)
    np.savetxt(module.with_name("in.txt"), [*rows, *[(0, 0, 0, 0)] * 2], "%d")
    module.with_name("bench.v").write_text(BENCH.replace("NAME", module.stem))
    run(module.parent, "iverilog", "-o", "bench", "bench.v", module)
    printed = np.array(run(module.parent, "vvp", "-n", "bench").split(), int)
    return printed.reshape(-1, len(samples), 5).swapaxes(0, 1)


def rough_samples(tracker, center_hz, count, seed=0):
    """Rhythm, noise, flat stretches, and full-scale square waves at the band's centre."""
    random, top = np.random.default_rng(seed), 1 << tracker.bits - 1
    wave = np.cos(2 * np.pi * center_hz * np.arange(count) / tracker.input_hz + seed)
    noise, piece = random.uniform(-1, 1, count), round(8 * tracker.input_hz / center_hz)
    kinds = [
        0.3 * wave + 0.1 * noise,
        np.sign(wave),
        0.01 * (wave + noise),
        0 * wave - 1,
        noise,
        0 * wave,
    ]
    order = np.r_[0, 0, 1, random.choice(6, count // piece, p=[0.5, *[0.1] * 5])]
    samples = np.choose(order.repeat(piece)[:count], kinds)
    armed = (random.random(count // 100 + 1) < 0.9).repeat(100)[:count]
    return np.clip(np.rint(top * samples), -top, top - 1).astype(int), armed
