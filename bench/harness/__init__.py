"""The comparison of alphafs with other filesystems. docs/benchmarks.md gives the method."""
