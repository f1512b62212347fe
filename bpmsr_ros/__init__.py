"""Resilient leader-follower consensus (BP-MSR) for ROS 2 fleets."""

__version__ = "0.1.0"
