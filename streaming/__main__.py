"""`python -m streaming` is the `ecgstream` command."""

from streaming.cli import main

raise SystemExit(main())
