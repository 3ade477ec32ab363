# Right: 3.3 Mbit/s each, p95 delay under 50 ms, no loss.
duration: 120s
measure_from: 60s
switches: [a, b]
plain: [a, b]
links:
- {from: a, to: b, rate: 10Mbit, delay: 10ms, queue: 1MB}
- {from: s0, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: r0, rate: 100Mbit, delay: 1ms}
- {from: s1, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: r1, rate: 100Mbit, delay: 1ms}
- {from: s2, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: r2, rate: 100Mbit, delay: 1ms}
sessions:
- name: m0
  scheme: damped
  sources:
  - {host: s0, start: 0s}
  receivers: [r0]
- name: m1
  scheme: damped
  sources:
  - {host: s1, start: 2s}
  receivers: [r1]
- name: m2
  scheme: damped
  sources:
  - {host: s2, start: 4s}
  receivers: [r2]
