# Zhang, Yuan and Liu (2006), figure 7.
# Bottlenecks, delays, RED and layer rates are the paper's. The wiring is rebuilt from its text;
# access links, packet size, start times and the number of layers are assumptions.
name: flmcc-response
description: FLMCC sheds a layer while ten more TCP flows run, and regains it
duration: 600s
measure_from: 20s
switches: [R1, R2, R3, R4]
links:
  - {from: S, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: TS, to: R1, rate: 100Mbit, delay: 4ms}
  - {from: R1, to: R2, rate: 100Mbit, delay: 4ms}
  - {from: R2, to: R3, rate: 1.25Mbit, delay: 4ms, queue: 10kB, aqm: red}
  - {from: R2, to: R4, rate: 3.75Mbit, delay: 4ms, queue: 30kB, aqm: red}
  - {from: R3, to: F1, rate: 100Mbit, delay: 4ms}
  - {from: R3, to: T1, rate: 100Mbit, delay: 4ms}
  - {from: R4, to: F2, rate: 100Mbit, delay: 4ms}
  - {from: R4, to: T2, rate: 100Mbit, delay: 4ms}
sessions:
  - name: layered
    scheme: flmcc
    sources: [S]
    receivers: [F1, F2]
    params: {rule: paper, base_rate: 0.5Mbit, layers: 6}
flows:
  - {name: T1, kind: tcp, from: TS, to: T1, count: 4, start: 0.5s}
  - {name: T2, kind: tcp, from: TS, to: T2, count: 4, start: 1s}
  - {name: surge, kind: tcp, from: TS, to: T2, count: 10, start: 200s, stop: 400s}
