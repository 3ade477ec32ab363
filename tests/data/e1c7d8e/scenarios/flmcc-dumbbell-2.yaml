# Zhang, Yuan and Liu (2006), figure 8 and table 1, with 2 sessions.
# The paper gives 10 to 24 Mbit/s for 2 to 20 sessions. Delays (a round trip of 32 ms, as in its
# other experiments), access links, packet size, start times and the layer count are assumptions.
name: flmcc-dumbbell-2
description: 2 FLMCC sessions share one 10 Mbit/s bottleneck
duration: 200s
measure_from: 20s
switches: [R1, R2]
links:
  - {from: R1, to: R2, rate: 10Mbit, delay: 8ms, queue: 80kB, aqm: red}
  - {from: S1, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F1, rate: 100Mbit, delay: 4ms}
  - {from: S2, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F2, rate: 100Mbit, delay: 4ms}
sessions:
  - {name: m1, scheme: flmcc, sources: [S1], receivers: [{host: F1, start: 0s}], params: &layers {rule: paper, base_rate: 0.5Mbit, layers: 14}}
  - {name: m2, scheme: flmcc, sources: [S2], receivers: [{host: F2, start: 1s}], params: *layers}
