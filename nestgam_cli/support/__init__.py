"""Threads, memory, registries and number formats. Nothing here knows of models."""
