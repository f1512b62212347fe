"""Geometry, kinematics and the formation controller. No I/O, clock or ROS."""
