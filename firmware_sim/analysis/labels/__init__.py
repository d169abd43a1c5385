"""Labels each beat, and weighs it as a sign of an irregular rhythm."""
