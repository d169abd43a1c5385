"""The experiments of the papers that ecgstream implements."""
