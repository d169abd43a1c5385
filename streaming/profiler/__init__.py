"""Whether a computer keeps up, how late a beat is, and what the firmware costs on a microcontroller.

`host.profile` and `emulated.profile_target` each make a report: a dict that is ready for JSON. `text` shows
one, and `comparison` two.
"""
