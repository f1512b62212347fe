"""What a fleet did, and every metric of it, whether it was simulated, run or recorded."""
