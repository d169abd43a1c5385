"""Where a run goes: the stored files, the terminal, JSON lines, the live page and the report."""
