"""Simulated experiments, and plans made from them."""
