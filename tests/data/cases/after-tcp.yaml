# Right: 3.3 Mbit/s each and a short queue, once TCP has gone.
duration: 60s
measure_from: 30s
switches: [a, b]
plain: [a, b]
links:
- {from: a, to: b, rate: 10Mbit, delay: 10ms, queue: 100kB}
- {from: s0, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: r0, rate: 100Mbit, delay: 1ms}
- {from: s1, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: r1, rate: 100Mbit, delay: 1ms}
- {from: s2, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: r2, rate: 100Mbit, delay: 1ms}
- {from: ts, to: a, rate: 100Mbit, delay: 1ms}
- {from: b, to: td, rate: 100Mbit, delay: 1ms}
sessions:
- name: m0
  scheme: damped
  sources: [s0]
  receivers: [r0]
- name: m1
  scheme: damped
  sources: [s1]
  receivers: [r1]
- name: m2
  scheme: damped
  sources: [s2]
  receivers: [r2]
flows:
- {name: tcp, kind: tcp, from: ts, to: td, count: 1, cc: reno, start: 3s, stop: 10s}
seed: 3
