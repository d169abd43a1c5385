"""Whether a computer keeps up, how late a beat is, and what the firmware costs on a microcontroller.

`host.profile`, `emulated.profile_target` and `device.profile_device` each make a report: a dict that is ready
for JSON. `text` shows one, and `comparison` two.
"""
