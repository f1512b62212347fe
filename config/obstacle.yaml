# A wall cuts three followers off. They hold still, and catch up when the leaders pass again.
max_adversaries: 1
rounds: 280
period: 0.2
tolerance: 0.05
leaders: [1..4]
followers: [5..9]
adversaries:
  10: {attack: constant, value: [20, -30]}
reference:
  waypoints: [[0, 0], [9, 0], [-3, 0]]
  speed: 0.45
formation:
  keep_links: false  # with link keeping, the fleet would wait at the wall and lose no one
  offsets:
    {1: [0.75, 1], 2: [-0.75, 1], 3: [0.75, 2.5], 4: [-0.75, 2.5], 5: [-2.25, 1], 6: [-2.25, 2.5],
     7: [0.75, -1], 8: [-0.75, -1], 9: [-2.25, -1], 10: [2.25, 1]}
obstacles:
  - {center: [7.5, 0], size: [11, 0.3]}
topology:
  radius: 5.0
