"""A mutation test of the safety suite (docs/background/mutation.md). Run: python -m benchmarks.mutation"""
