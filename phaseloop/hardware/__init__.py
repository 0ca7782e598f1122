"""The integer twins on a microcontroller or an FPGA. See docs/hardware.md."""
