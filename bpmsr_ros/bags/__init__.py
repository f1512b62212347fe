"""Reading, writing and auditing rosbags, without ROS."""
