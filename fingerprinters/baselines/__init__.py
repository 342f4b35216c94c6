"""The classic fingerprinters, each written from its paper."""
