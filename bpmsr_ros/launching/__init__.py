"""Starting fleets: the plan, its processes, the launch files' actions and the Gazebo world."""
