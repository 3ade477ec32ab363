# Zhang, Yuan and Liu (2006), figure 8 and table 1, with 20 sessions.
# The paper gives 10 to 24 Mbit/s for 2 to 20 sessions. Delays (a round trip of 32 ms, as in its
# other experiments), access links, packet size, start times and the layer count are assumptions.
name: flmcc-dumbbell-20
description: 20 FLMCC sessions share one 24 Mbit/s bottleneck
duration: 200s
measure_from: 20s
switches: [R1, R2]
links:
  - {from: R1, to: R2, rate: 24Mbit, delay: 8ms, queue: 192kB, aqm: red}
  - {from: S1, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F1, rate: 100Mbit, delay: 4ms}
  - {from: S2, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F2, rate: 100Mbit, delay: 4ms}
  - {from: S3, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F3, rate: 100Mbit, delay: 4ms}
  - {from: S4, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F4, rate: 100Mbit, delay: 4ms}
  - {from: S5, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F5, rate: 100Mbit, delay: 4ms}
  - {from: S6, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F6, rate: 100Mbit, delay: 4ms}
  - {from: S7, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F7, rate: 100Mbit, delay: 4ms}
  - {from: S8, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F8, rate: 100Mbit, delay: 4ms}
  - {from: S9, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F9, rate: 100Mbit, delay: 4ms}
  - {from: S10, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F10, rate: 100Mbit, delay: 4ms}
  - {from: S11, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F11, rate: 100Mbit, delay: 4ms}
  - {from: S12, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F12, rate: 100Mbit, delay: 4ms}
  - {from: S13, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F13, rate: 100Mbit, delay: 4ms}
  - {from: S14, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F14, rate: 100Mbit, delay: 4ms}
  - {from: S15, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F15, rate: 100Mbit, delay: 4ms}
  - {from: S16, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F16, rate: 100Mbit, delay: 4ms}
  - {from: S17, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F17, rate: 100Mbit, delay: 4ms}
  - {from: S18, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F18, rate: 100Mbit, delay: 4ms}
  - {from: S19, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F19, rate: 100Mbit, delay: 4ms}
  - {from: S20, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: F20, rate: 100Mbit, delay: 4ms}
sessions:
  - {name: m1, scheme: flmcc, sources: [S1], receivers: [{host: F1, start: 0s}], params: &layers {rule: paper, base_rate: 0.5Mbit, layers: 6}}
  - {name: m2, scheme: flmcc, sources: [S2], receivers: [{host: F2, start: 0.1s}], params: *layers}
  - {name: m3, scheme: flmcc, sources: [S3], receivers: [{host: F3, start: 0.2s}], params: *layers}
  - {name: m4, scheme: flmcc, sources: [S4], receivers: [{host: F4, start: 0.3s}], params: *layers}
  - {name: m5, scheme: flmcc, sources: [S5], receivers: [{host: F5, start: 0.4s}], params: *layers}
  - {name: m6, scheme: flmcc, sources: [S6], receivers: [{host: F6, start: 0.5s}], params: *layers}
  - {name: m7, scheme: flmcc, sources: [S7], receivers: [{host: F7, start: 0.6s}], params: *layers}
  - {name: m8, scheme: flmcc, sources: [S8], receivers: [{host: F8, start: 0.7s}], params: *layers}
  - {name: m9, scheme: flmcc, sources: [S9], receivers: [{host: F9, start: 0.8s}], params: *layers}
  - {name: m10, scheme: flmcc, sources: [S10], receivers: [{host: F10, start: 0.9s}], params: *layers}
  - {name: m11, scheme: flmcc, sources: [S11], receivers: [{host: F11, start: 1s}], params: *layers}
  - {name: m12, scheme: flmcc, sources: [S12], receivers: [{host: F12, start: 1.1s}], params: *layers}
  - {name: m13, scheme: flmcc, sources: [S13], receivers: [{host: F13, start: 1.2s}], params: *layers}
  - {name: m14, scheme: flmcc, sources: [S14], receivers: [{host: F14, start: 1.3s}], params: *layers}
  - {name: m15, scheme: flmcc, sources: [S15], receivers: [{host: F15, start: 1.4s}], params: *layers}
  - {name: m16, scheme: flmcc, sources: [S16], receivers: [{host: F16, start: 1.5s}], params: *layers}
  - {name: m17, scheme: flmcc, sources: [S17], receivers: [{host: F17, start: 1.6s}], params: *layers}
  - {name: m18, scheme: flmcc, sources: [S18], receivers: [{host: F18, start: 1.7s}], params: *layers}
  - {name: m19, scheme: flmcc, sources: [S19], receivers: [{host: F19, start: 1.8s}], params: *layers}
  - {name: m20, scheme: flmcc, sources: [S20], receivers: [{host: F20, start: 1.9s}], params: *layers}
