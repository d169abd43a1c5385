"""The engine: blocks of samples go in, a clean trace and beats come out."""

__all__: list[str] = []
