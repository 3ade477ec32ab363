# Zhang, Yuan and Liu (2006), figure 6(b).
# Bottlenecks, delays, RED and layer rates are the paper's. The wiring is rebuilt from its text;
# access links, packet size, start times and the number of layers are assumptions.
name: flmcc-narrower-bottlenecks
description: FLMCC and TCP behind 1, 3 and 6 Mbit/s, with fair shares just below the layers
duration: 200s
measure_from: 20s
switches: [R1, R2, R3, R4, R5]
links:
  - {from: S, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: TS, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R1, to: R2, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: R3, rate: 1Mbit, delay: 4ms, queue: 8kB, aqm: red}
  - {from: R2, to: R4, rate: 3Mbit, delay: 4ms, queue: 24kB, aqm: red}
  - {from: R2, to: R5, rate: 6Mbit, delay: 4ms, queue: 48kB, aqm: red}
  - {from: R3, to: F1, rate: 100Mbit, delay: 4ms}
  - {from: R3, to: T1, rate: 100Mbit, delay: 4ms}
  - {from: R4, to: F2, rate: 100Mbit, delay: 4ms}
  - {from: R4, to: T2, rate: 100Mbit, delay: 4ms}
  - {from: R5, to: F3, rate: 100Mbit, delay: 4ms}
  - {from: R5, to: T3, rate: 100Mbit, delay: 4ms}
sessions:
  - name: layered
    scheme: flmcc
    sources: [S]
    receivers: [F1, F2, F3]
    params: {rule: paper, base_rate: 0.5Mbit, layers: 6}
flows:
  - {name: T1, kind: tcp, from: TS, to: T1, count: 4, start: 0.5s}
  - {name: T2, kind: tcp, from: TS, to: T2, count: 4, start: 1s}
  - {name: T3, kind: tcp, from: TS, to: T3, count: 4, start: 1.5s}
