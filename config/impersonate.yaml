# A liar speaks under every leader's name. It breaks the fleet, unless messages are signed.
max_adversaries: 1
rounds: 40
leaders: [1..4]
followers: [5..7]
adversaries:
  8: {attack: impersonate, value: 666}
initial:
  values: {5: -40, 6: 15, 7: 90}
reference:
  steps: {0: 25}
topology:
  heard: true
