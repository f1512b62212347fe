# Twelve robots follow their leaders in formation, while a liar tries to lure them away.
max_adversaries: 1
rounds: 85
period: 0.2
tolerance: 0.05
leaders: [1..4]
followers: [5..11]
adversaries:
  12: {attack: constant, value: [-20, 30]}
reference:
  waypoints: [[0, 0], [4, 0], [7, 2]]
  speed: 0.6
formation:
  offsets:
    {1: [2.25, 1.5], 2: [2.25, 0], 3: [2.25, -1.5], 4: [0.75, 0], 5: [0.75, 1.5], 6: [0.75, -1.5],
     7: [-0.75, 1.5], 8: [-0.75, -1.5], 9: [-2.25, 1.5], 10: [-2.25, 0], 11: [-2.25, -1.5],
     12: [-0.75, 0]}
  start:  # the followers begin out of place
    {5: [0.6, 2.6], 6: [1.2, -2.6, 1.5], 7: [-1.4, 2.4, -1.0], 8: [-0.6, -2.3, 3.0],
     9: [-3.0, 1.0], 10: [-2.6, -0.6, 0.5], 11: [-2.2, -2.5]}
topology:
  radius: 6.0
