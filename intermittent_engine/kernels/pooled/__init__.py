"""Kernels of the pooled model: its formula, features, networks and distribution."""
