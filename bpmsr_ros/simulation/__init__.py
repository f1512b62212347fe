"""Whole fleets in NumPy, without ROS."""
