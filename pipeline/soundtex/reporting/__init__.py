"""A report on a corpus: one folder, whose page opens from disk. `docs/atlas.md` maps the code."""
