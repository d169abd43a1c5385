"""One module for each preset: `design` lays out its memory, and `process` is its block kernel."""
