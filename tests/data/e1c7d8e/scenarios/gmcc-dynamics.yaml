# Li and Kalyanaraman (2003), section 3.2. The star, the queues, the flows and their pause are the
# paper's. Rates, delays and the duration are assumptions. cor_mean departs from the paper, whose
# plain mean barely tells six TCP flows from one here: see docs/schemes/gmcc.md.
name: gmcc-dynamics
description: A GMCC receiver joins a layer while five TCP flows pause, and leaves when they return
duration: 250s
switches: [r]
links:
  - {from: gs1, to: r, rate: 100Mbit, delay: 5ms}
  - {from: ts, to: r, rate: 100Mbit, delay: 5ms}
  - {from: r, to: r1, rate: 5Mbit, delay: 5ms, queue: 20kB}
  - {from: r, to: r2, rate: 5Mbit, delay: 5ms, queue: 20kB}
sessions:
  - {name: gmcc, scheme: gmcc, sources: [gs1], receivers: [r1, r2], params: {cor_mean: harmonic}}
flows:
  - {name: to-r1, kind: tcp, from: ts, to: r1, count: 6}
  - {name: to-r2, kind: tcp, from: ts, to: r2}
  - {name: before-pause, kind: tcp, from: ts, to: r2, count: 5, stop: 100s}
  - {name: after-pause, kind: tcp, from: ts, to: r2, count: 5, start: 200s}
