"""What any live source needs, whatever carries its bytes: a clock, true time, and a reader's thread."""
