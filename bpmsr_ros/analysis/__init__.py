"""Judging: who will converge, what happened in a bag, who lied, and a live fleet's health."""
