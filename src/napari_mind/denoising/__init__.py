"""The default picture, a learned model of a specimen, and the report of a run."""
