# Right: 0.67 Mbit/s each, loss under 1%.
duration: 45s
measure_from: 30s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 4Mbit, delay: 1ms, queue: 60kB}
  - {from: s1, to: a, rate: 100Mbit, delay: 52ms}
  - {from: b, to: r1, rate: 100Mbit}
  - {from: s2, to: a, rate: 100Mbit, delay: 43ms}
  - {from: b, to: r2, rate: 100Mbit}
  - {from: s3, to: a, rate: 100Mbit, delay: 27ms}
  - {from: b, to: r3, rate: 100Mbit}
  - {from: s4, to: a, rate: 100Mbit, delay: 57ms}
  - {from: b, to: r4, rate: 100Mbit}
  - {from: s5, to: a, rate: 100Mbit, delay: 21ms}
  - {from: b, to: r5, rate: 100Mbit}
  - {from: s6, to: a, rate: 100Mbit, delay: 34ms}
  - {from: b, to: r6, rate: 100Mbit}
sessions:
  - {name: m1, scheme: branch, sources: [{host: s1, start: 0s}], receivers: [r1]}
  - {name: m2, scheme: branch, sources: [{host: s2, start: 7.8s}], receivers: [r2]}
  - {name: m3, scheme: branch, sources: [{host: s3, start: 1.7s}], receivers: [r3]}
  - {name: m4, scheme: branch, sources: [{host: s4, start: 11.7s}], receivers: [r4]}
  - {name: m5, scheme: branch, sources: [{host: s5, start: 7.7s}], receivers: [r5]}
  - {name: m6, scheme: branch, sources: [{host: s6, start: 9.6s}], receivers: [r6]}
