"""Simulated Holter records whose true beats are known."""
