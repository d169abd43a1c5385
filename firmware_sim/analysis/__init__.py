"""What is read from the beats: where their waves lie, their labels, and episodes."""
