"""Codebooks written out in MATLAB, Python or LaTeX source, which is followed and never run.

A language's reader turns its text into statements. `interpreter` works out the few kinds that are modelled
exactly; any other makes unknown all that it could change. `lineage` then says which variable is the codebook.
"""
