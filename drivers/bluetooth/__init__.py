"""The Polar H10 chest strap, over Bluetooth Low Energy. This module imports nothing, for `--help`."""

POLAR_H10 = "polar-h10"  # its name for --board
