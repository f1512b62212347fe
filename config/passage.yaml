# 24 robots, three hops deep, file through a passage. One lies, and one is stranded beyond it.
# robot_17 hears too few others to learn where the fleet is going. Under BP-MSR it keeps quiet.
# Under W-MSR it speaks, and with the liar it drags most of the fleet out of place.
max_adversaries: 1
rounds: 640
tolerance: 0.1
leaders: [1..4]
followers: [5..24]
adversaries:
  19: {attack: constant, value: [50, -8], activation: never}
reference:
  waypoints: [[0, 0], [11, 0]]
  speed: 0.6
formation:
  offsets:  # the leaders bring up the rear
    {1: [-3.6, -1.8], 2: [-3.6, -0.6], 3: [-3.6, 0.6], 4: [-3.6, 1.8],
     5: [-2.4, -1.8], 6: [-2.4, -0.6], 7: [-2.4, 0.6], 8: [-2.4, 1.8],
     9: [-1.2, -1.8], 10: [-1.2, -0.6], 11: [-1.2, 0.6], 12: [-1.2, 1.8],
     13: [0, -1.8], 14: [0, -0.6], 15: [0, 0.6], 16: [0, 1.8],
     17: [1.2, -1.8], 18: [1.2, -0.6], 19: [1.2, 0.6], 20: [1.2, 1.8],
     21: [2.4, -1.8], 22: [2.4, -0.6], 23: [2.4, 0.6], 24: [2.4, 1.8]}
  start: {17: [16.45, 1.8, 3.1]}
topology:
  radius: 3.1
obstacles:
  - {center: [5.5, 5.65], size: [1.2, 10]}
  - {center: [5.5, -5.65], size: [1.2, 10]}
  - {center: [15.7, 2.2], size: [2.2, 0.2]}
  - {center: [15.7, 1.4], size: [2.2, 0.2]}
