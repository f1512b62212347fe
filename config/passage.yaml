# Twenty robots, four hops deep, file through a passage. One lies, and one is stranded beyond it.
# robot_5 hears too few others to learn where the fleet is going. Under BP-MSR it keeps quiet.
# Under W-MSR it speaks, and with the liar it drags most of the fleet out of place.
max_adversaries: 1
rounds: 520
tolerance: 0.1
leaders: [1..4]
followers: [5..20]
adversaries:
  15: {attack: constant, value: [50, -8], activation: never}
reference:
  waypoints: [[0, 0], [11, 0]]
  speed: 0.6
formation:
  offsets:  # the leaders bring up the rear
    {1: [-2.4, -1.8], 2: [-2.4, -0.6], 3: [-2.4, 0.6], 4: [-2.4, 1.8],
     5: [-1.2, -1.8], 6: [-1.2, -0.6], 7: [-1.2, 0.6], 8: [-1.2, 1.8],
     9: [0, -1.8], 10: [0, -0.6], 11: [0, 0.6], 12: [0, 1.8],
     13: [1.2, -1.8], 14: [1.2, -0.6], 15: [1.2, 0.6], 16: [1.2, 1.8],
     17: [2.4, -1.8], 18: [2.4, -0.6], 19: [2.4, 0.6], 20: [2.4, 1.8]}
  start: {5: [15.8, 3.3, 3.1]}
topology:
  radius: 3.0
obstacles:
  - {center: [5.5, 6], size: [0.4, 10]}
  - {center: [5.5, -6], size: [0.4, 10]}
  - {center: [15.6, 2], size: [2, 0.3]}
