# Right: 1 Mbit/s each, a short queue, no loss.
duration: 45s
measure_from: 30s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 6Mbit, delay: 1ms, queue: 250kB}
  - {from: s1, to: a, rate: 100Mbit, delay: 25ms}
  - {from: b, to: r1, rate: 100Mbit}
  - {from: s2, to: a, rate: 100Mbit, delay: 24ms}
  - {from: b, to: r2, rate: 100Mbit}
  - {from: s3, to: a, rate: 100Mbit, delay: 16ms}
  - {from: b, to: r3, rate: 100Mbit}
  - {from: s4, to: a, rate: 100Mbit, delay: 56ms}
  - {from: b, to: r4, rate: 100Mbit}
  - {from: s5, to: a, rate: 100Mbit, delay: 10ms}
  - {from: b, to: r5, rate: 100Mbit}
  - {from: s6, to: a, rate: 100Mbit, delay: 45ms}
  - {from: b, to: r6, rate: 100Mbit}
sessions:
  - {name: m1, scheme: damped, sources: [{host: s1, start: 0s}], receivers: [r1]}
  - {name: m2, scheme: damped, sources: [{host: s2, start: 1.8s}], receivers: [r2]}
  - {name: m3, scheme: damped, sources: [{host: s3, start: 8.3s}], receivers: [r3]}
  - {name: m4, scheme: damped, sources: [{host: s4, start: 12.0s}], receivers: [r4]}
  - {name: m5, scheme: damped, sources: [{host: s5, start: 1.9s}], receivers: [r5]}
  - {name: m6, scheme: damped, sources: [{host: s6, start: 0.6s}], receivers: [r6]}
