"""What can be exported. Each module makes one `Stage`, and its part of the C header."""
