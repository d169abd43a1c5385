# make         builds the example for this computer
# make qemu    builds the recorder for a Cortex-M4F, boots it in QEMU, and prints its pseudo-terminal
#
# On Debian, the second needs: apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm

CFLAGS ?= -O2 -Wall -Wextra
ARM_CC ?= arm-none-eabi-gcc
ARM_CFLAGS ?= -Os -Wall -Wextra -mcpu=cortex-m4 -mfloat-abi=hard
QEMU ?= qemu-system-arm

.PHONY: qemu clean

example: main.c ecgstream.c ecgstream.h
	$(CC) $(CFLAGS) $(filter %.c,$^) -o $@

recorder.elf: ecgstream.c ecgstream.h $(wildcard recorder/*)
	$(ARM_CC) $(ARM_CFLAGS) -I. -ffunction-sections -fdata-sections -Wl,--gc-sections -nostartfiles \
	    -T recorder/mps2_an386.ld ecgstream.c recorder/ecg_recorder.c recorder/mps2_an386.c -o $@

# With -icount, each instruction takes 16 ns of emulated time, whatever this computer is doing, and that time is
# held to the real one.
qemu: recorder.elf
	@echo "Give the pseudo-terminal below to ecgstream attach, or to ecgstream profile --port. Ctrl-C stops."
	@exec $(QEMU) -M mps2-an386 -icount shift=4,align=on -display none -monitor none -nic none \
	    -serial pty -kernel $<

clean:
	rm -f example recorder.elf
