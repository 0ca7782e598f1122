/* Runs a sketch in simavr: mega FIRMWARE.elf < samples > pins
 * Each sample is two uint16: the converter's count, and whether the arm switch is closed.
 * Each line that it prints is a cycle, and the value that port B took then. */
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <stdlib.h>

static avr_t *avr;
static uint16_t next[2];

static void fetch(void) {
  if (fread(next, sizeof next, 1, stdin) != 1) exit(0);
  avr_ioport_external_t pulled = {.name = 'E', .mask = next[1] << 4, .value = 0};
  avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('E'), &pulled);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('E'), 4), !next[1]);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (next[0] * 5000 + 1022) / 1023);
}

static void port_changed(avr_irq_t *irq, uint32_t value, void *unused) {
  static uint32_t before;
  printf("pins %llu %u\n", (unsigned long long)avr->cycle, value);
  if (before & ~value & 0x10) fetch(); /* the last sample is done with */
  before = value;
}

int main(int count, char **words) {
  elf_firmware_t firmware = {0};
  if (elf_read_firmware(words[1], &firmware)) return 1;
  avr = avr_make_mcu_by_name("atmega2560");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = 16000000;
  avr->vcc = avr->avcc = avr->aref = 5000;
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), IOPORT_IRQ_REG_PORT), port_changed, 0);
  fetch();
  while (avr_run(avr) < cpu_Done) {}
  return 1;
}
