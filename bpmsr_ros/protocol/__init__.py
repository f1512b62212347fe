"""One robot's side of the protocol. Nothing here does I/O, reads a clock or imports ROS."""
