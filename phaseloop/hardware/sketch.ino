// Phase-locked pulses on an Arduino Mega 2560, from `phaseloop export arduino`.
// Research software, not a medical device. Read the manual's page on hardware before wiring it.
//
//   A0   the signal, 0 to 5 V and centred on 2.5 V, from an isolated amplifier
//   12   the pulse, to an isolated stimulator; 10 kilohms to GND keep it low during a reset
//   11   high while the gate is open
//   10   high while a sample is being worked on
//   2    arm: a switch to GND. It must have been open since the last reset.
//   13   the LED: off when disarmed, on when armed, blinking when armed but withholding pulses
#ifndef __AVR_ATmega2560__
#error "Choose Tools > Board > Arduino Mega or Mega 2560."
#endif
#include "twin.h"

const uint8_t LED = _BV(PB7), PULSE = _BV(PB6), GATE = _BV(PB5), BUSY = _BV(PB4), ARM = _BV(PE4);

void setup() {
  noInterrupts();  // nothing may move a sample or a pulse
  PORTB = 0;
  DDRB = LED | PULSE | GATE | BUSY;
  PORTE |= ARM;  // pulled up, so a loose wire disarms
  ADMUX = _BV(REFS0);
  ADCSRA = _BV(ADEN) | _BV(ADPS2) | _BV(ADPS0);  // 26 microseconds a conversion
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS10);
  OCR1A = CYCLES - 1;
  TCNT1 = 0;
  TIFR1 = _BV(OCF1A);
}

void loop() {
  bool was_open = false, overran = false;
  uint8_t outputs = 0;
  for (uint16_t count = 0;; count++) {
    while (!(TIFR1 & _BV(OCF1A))) {}
    // The outputs change first, so that their time does not depend on the arithmetic.
    bool open = PINE & ARM;
    PORTB = (open ? outputs & ~PULSE : outputs) | BUSY;
    ADCSRA |= _BV(ADSC);
    TIFR1 = _BV(OCF1A);
    was_open |= open;
    bool armed = was_open && !open;
    while (ADCSRA & _BV(ADSC)) {}
    bool high = twin_step(((int16_t)ADC - 512) * (1 << (BITS - 10)), armed && !overran);
    outputs = (high ? PULSE : 0) | (strong ? GATE : 0) | (ready || (armed && count & 512) ? LED : 0);
    PORTB &= ~BUSY;
    overran |= TIFR1 & _BV(OCF1A);  // the sample rate, and so the phase, would be wrong
  }
}
