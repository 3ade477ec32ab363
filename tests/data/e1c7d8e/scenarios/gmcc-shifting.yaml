# Li and Kalyanaraman (2003), section 3.3. The bottlenecks, the queues, the TCP flow and gr2's late
# start are the paper's. The wiring is rebuilt from its text; delays and duration are assumptions.
name: gmcc-shifting
description: A late GMCC receiver finds that its congestion is the session's own, and joins a layer
duration: 600s
switches: [r1, r2]
links:
  - {from: gs, to: r1, rate: 100Mbit, delay: 5ms}
  - {from: ts, to: r1, rate: 100Mbit, delay: 5ms}
  - {from: r1, to: r2, rate: 2Mbit, delay: 5ms, queue: 20kB}
  - {from: r2, to: gr1, rate: 100Mbit, delay: 5ms}
  - {from: r2, to: gr2, rate: 100Mbit, delay: 5ms}
  - {from: r2, to: gr3, rate: 0.5Mbit, delay: 5ms, queue: 20kB}
  - {from: r2, to: tr, rate: 100Mbit, delay: 5ms}
sessions:
  - name: gmcc
    scheme: gmcc
    sources: [gs]
    receivers: [gr1, {host: gr2, start: 100s}, gr3]
    # The other two kinds of join usually come first, so they are put out of gr2's reach.
    params: {comparisons: {gr2: 1000000}}
flows:
  - {name: tcp, kind: tcp, from: ts, to: tr}
