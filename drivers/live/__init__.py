"""What any live source needs, whatever carries its bytes: a clock, true time, reconnecting, a thread."""
