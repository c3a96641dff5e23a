"""The simulated ward that the demo, `plan`, the studies, the benchmarks and the tests all draw from."""
