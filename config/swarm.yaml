# Ten thousand robots in random motion, twenty of them liars. For `bpmsr simulate`.
max_adversaries: 2
rounds: 100
leaders: [1..12]
followers: [13..9980]
adversaries:
  9981..10000: {attack: random, activation: random}
initial: {uniform: [-1000, 1000]}
reference: {random: {every: 100, range: [-1000, 1000]}}
algorithm: certified
topology:
  positions: {random: {neighbors: 20, speed: 1.0}}
  radius: 10
