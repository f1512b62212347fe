# Twenty-five robots placed at random, one of them a liar. For `bpmsr sweep`.
max_adversaries: 1
rounds: 100
leaders: [1..4]
followers: [5..24]
adversaries:
  25: {attack: sine, activation: never}
initial: {uniform: [-1000, 1000]}
reference: {random: {every: 100, range: [-1000, 1000]}}
topology:
  positions: {random: {side: 10, leaders: scattered}}
  radius: 4
