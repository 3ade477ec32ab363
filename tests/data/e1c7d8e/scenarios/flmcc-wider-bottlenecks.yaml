# Zhang, Yuan and Liu (2006), figure 6(a).
# Bottlenecks, delays, RED and layer rates are the paper's. The wiring is rebuilt from its text;
# access links, packet size, start times and the number of layers are assumptions.
name: flmcc-wider-bottlenecks
description: FLMCC and TCP behind 1.5, 4 and 7 Mbit/s, with fair shares just above the layers
duration: 200s
measure_from: 20s
switches: [R1, R2, R3, R4, R5]
links:
  - {from: S, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: TS, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R1, to: R2, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: R3, rate: 1.5Mbit, delay: 4ms, queue: 12kB, aqm: red}
  - {from: R2, to: R4, rate: 4Mbit, delay: 4ms, queue: 32kB, aqm: red}
  - {from: R2, to: R5, rate: 7Mbit, delay: 4ms, queue: 56kB, aqm: red}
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
