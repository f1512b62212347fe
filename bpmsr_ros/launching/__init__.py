"""What the launch files do. The only place that imports launch and launch_ros."""
