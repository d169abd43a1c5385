"""What every layer uses: compilation, typed structs, rings, fixed-point arithmetic and the event records."""
