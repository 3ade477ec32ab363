# Li and Kalyanaraman (2003), section 3.4. Bottlenecks, delays, queues, flows and duration are the
# paper's. The wiring is an assumption: a star, whose TCP flows end at the GMCC receivers' hosts.
name: gmcc-six-receivers
description: Six GMCC receivers behind 1 to 6 Mbit/s, each beside two TCP flows
duration: 600s
switches: [r]
links:
  - {from: gs, to: r, rate: 100Mbit, delay: 5ms}
  - {from: ts, to: r, rate: 100Mbit, delay: 5ms}
  - {from: r, to: gr1, rate: 1Mbit, delay: 5ms, queue: 20kB}
  - {from: r, to: gr2, rate: 2Mbit, delay: 5ms, queue: 20kB}
  - {from: r, to: gr3, rate: 3Mbit, delay: 5ms, queue: 20kB}
  - {from: r, to: gr4, rate: 4Mbit, delay: 5ms, queue: 20kB}
  - {from: r, to: gr5, rate: 5Mbit, delay: 5ms, queue: 20kB}
  - {from: r, to: gr6, rate: 6Mbit, delay: 5ms, queue: 20kB}
sessions:
  - {name: gmcc, scheme: gmcc, sources: [gs], receivers: [gr1, gr2, gr3, gr4, gr5, gr6]}
flows:
  - {name: tcp1, kind: tcp, from: ts, to: gr1, count: 2}
  - {name: tcp2, kind: tcp, from: ts, to: gr2, count: 2}
  - {name: tcp3, kind: tcp, from: ts, to: gr3, count: 2}
  - {name: tcp4, kind: tcp, from: ts, to: gr4, count: 2}
  - {name: tcp5, kind: tcp, from: ts, to: gr5, count: 2}
  - {name: tcp6, kind: tcp, from: ts, to: gr6, count: 2}
