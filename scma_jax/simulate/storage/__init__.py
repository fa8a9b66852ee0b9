"""Stored runs: the format of run.json, and saving while a sweep goes on."""
