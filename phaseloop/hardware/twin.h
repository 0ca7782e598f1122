/* phaseloop's integer twins in portable C. twin_settings.h chooses one, and gives its numbers.
 *
 * It follows oscilltrack/integer.py, burstdetect/integer.py and oscilltrack/integer_loop.py line by
 * line, where the bounds are proved. A right shift of a negative number must keep its sign.
 */
#include <stdbool.h>
#include <stdint.h>

#include "twin_settings.h"

#define TURN 65536L

static int32_t clamp(int32_t value, int32_t low, int32_t high) {
  return value < low ? low : value > high ? high : value;
}

static int32_t size_of(int32_t value) { return value < 0 ? -value : value; }

static uint16_t phase;
static int32_t level;

#ifdef TABLE_SIZE /* OscillTrack */

static int16_t sine(uint8_t index) {
  static const int16_t table[] = {0, TABLE};
  bool negative = index >= 2 * TABLE_SIZE;
  uint8_t place = negative ? index - 2 * TABLE_SIZE : index;
  int16_t height = table[place > TABLE_SIZE ? 2 * TABLE_SIZE - place : place];
  return negative ? -height : height;
}

static void cordic(int32_t real, int32_t imag) {
  static const uint16_t angles[] = {CORDIC_ANGLES};
  phase = CORRECTION;
  if (real < 0) real = -real, imag = -imag, phase += (uint16_t)(TURN / 2);
  for (uint8_t stage = 0; stage < sizeof angles / sizeof *angles; stage++) {
    int32_t across = imag >> stage, along = real >> stage;
    if (imag > 0) real += across, imag -= along, phase += angles[stage];
    else real -= across, imag += along, phase -= angles[stage];
  }
  level = real;
}

static bool track(int16_t sample) {
  static int32_t total, offset, alpha, beta;
  static uint16_t count;
  static uint8_t index;
  total += sample;
  if (++count < DECIMATION) return false;
  int32_t centred = (total >> SUM_SHIFT) - (offset >> OFFSET_SHIFT);
  total = count = 0;
  offset += centred;
  int16_t sin = sine(index), cos = sine((index + TABLE_SIZE) % (4 * TABLE_SIZE));
  int32_t a = alpha >> FRACTION, b = beta >> FRACTION;
  int32_t real = (a * sin + b * cos) >> FRACTION, imag = (b * sin - a * cos) >> FRACTION;
  int32_t error = centred - real;
  alpha = clamp(alpha + (error * sin >> GAMMA_SHIFT), -WEIGHT_LIMIT, WEIGHT_LIMIT);
  beta = clamp(beta + (error * cos >> GAMMA_SHIFT), -WEIGHT_LIMIT, WEIGHT_LIMIT);
  if (++index == 4 * TABLE_SIZE) index = 0;
  cordic(real, imag);
  return true;
}

#else /* NeuroLoop */

static int16_t biquad(uint8_t number, int16_t given) {
  static const int16_t rows[] = {BIQUADS};
  static struct state { int16_t x1, x2, y1, y2, rest; } states[2 + STAGES];
  const int16_t *row = rows + 5 * number;
  struct state *own = states + number;
  int32_t total = (int32_t)row[0] * given + (int32_t)row[1] * own->x1 + (int32_t)row[2] * own->x2 -
                  (int32_t)row[3] * own->y1 - (int32_t)row[4] * own->y2 + own->rest;
  own->x2 = own->x1, own->x1 = given, own->y2 = own->y1, own->rest = total & (LIMIT - 1);
  return own->y1 = clamp(total >> SHIFT, -LIMIT, LIMIT);
}

static bool track(int16_t sample) {
  static const uint16_t steps[] = {STEPS}, lags[] = {LAGS};
  static int16_t previous, since, crest, last_crest;
  static uint8_t count, entry;
  int16_t wave = biquad(1, biquad(0, sample));
  if (++count < DECIMATION) return false;
  count = 0;
  for (uint8_t stage = 0; stage < STAGES; stage++) wave = biquad(2 + stage, wave);
  since = clamp(since + TICKS, 0, MOST_TICKS);
  bool flipped = (wave > 0) != (previous > 0), crossed = flipped && since >= LEAST_GAP;
  if (crossed) {
    int16_t past = (uint32_t)(TICKS * size_of(wave)) / (uint32_t)size_of((int32_t)wave - previous);
    entry = clamp((since - past - SHORTEST) >> TABLE_SHIFT, 0, sizeof steps / sizeof *steps - 1);
    since = past, last_crest = crest, crest = 0;
  }
  if (crossed || !flipped) previous = wave;
  if (size_of(wave) > crest) crest = size_of(wave);
  int32_t advance = clamp((uint32_t)steps[entry] * since / TICKS, 0, TURN / 2 - steps[entry]);
  phase = (previous > 0 ? 3 * TURN / 4 : TURN / 4) + advance + lags[entry];
  level = crest > last_crest ? crest : last_crest;
  return true;
}

#endif

static bool strong, ready;

/* Take one sample. True if the output is to be high from the next. */
static bool twin_step(int16_t sample, bool armed) {
  static uint32_t same, good, pulses, hold_left, refractory_left, delay_left, gap_left, high_left;
  static int16_t held;
  static bool before;
  if (!hold_left) {
    same = sample == held ? same + (same < FLAT) : 0;
    good = size_of(sample) >= CLIP || same == FLAT ? 0 : good + (good < RECOVERY);
    held = sample;
  }
  if (hold_left) hold_left--;
  if (refractory_left) refractory_left--;
  if (delay_left) delay_left--;
  if (gap_left) gap_left--;
  high_left = armed && high_left ? high_left - 1 : 0;
  if (track(held)) {
    strong = level > (strong ? OFF_LEVEL : ON_LEVEL);
    uint16_t miss = phase - TARGET;
    if (before && miss < TURN / 4) {
      if (!refractory_left) delay_left = DELAY + 1;
      refractory_left = REFRACTORY;
    }
    before = miss >= TURN / 2;
  }
  ready = armed && good == RECOVERY && pulses < MOST;
  if (delay_left == 1 && strong && ready && !gap_left)
    pulses++, gap_left = GAP, high_left = WIDTH, hold_left = HOLD;
  return high_left > 0;
}
