"""Checks against exact solutions, the paper and real data, and the benchmarks. Run each as a module."""
