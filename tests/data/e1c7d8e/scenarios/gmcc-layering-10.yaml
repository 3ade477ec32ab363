# Li and Kalyanaraman (2003), section 3.1. The 10Mbit link, the queues and the four TCP flows are
# the paper's. The wiring is rebuilt from its text; the other rates and all times are assumptions.
name: gmcc-layering-10
description: GMCC gives one layer to a receiver behind 2 Mbit/s and two to one behind 10 Mbit/s
duration: 200s
measure_from: 100s
switches: [r1, r2, r3]
links:
  - {from: s, to: r1, rate: 100Mbit, delay: 5ms}
  - {from: r1, to: r2, rate: 2Mbit, delay: 5ms, queue: 20kB}
  - {from: r1, to: r3, rate: 10Mbit, delay: 5ms, queue: 20kB}
  - {from: r2, to: gr1, rate: 100Mbit, delay: 5ms}
  - {from: r2, to: tr1, rate: 100Mbit, delay: 5ms}
  - {from: r2, to: tr2, rate: 100Mbit, delay: 5ms}
  - {from: r3, to: gr2, rate: 100Mbit, delay: 5ms}
  - {from: r3, to: tr3, rate: 100Mbit, delay: 5ms}
  - {from: r3, to: tr4, rate: 100Mbit, delay: 5ms}
sessions:
  - {name: gmcc, scheme: gmcc, sources: [s], receivers: [gr1, gr2]}
flows:
  - {name: tcp1, kind: tcp, from: s, to: tr1}
  - {name: tcp2, kind: tcp, from: s, to: tr2}
  - {name: tcp3, kind: tcp, from: s, to: tr3}
  - {name: tcp4, kind: tcp, from: s, to: tr4}
