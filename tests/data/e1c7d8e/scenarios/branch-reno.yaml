name: branch-reno
description: A branch session holds half of a port against one Reno flow, and against four
duration: 20s
measure_from: 5s
switches: [s1]
links:
  - {from: src, to: s1, rate: 100Mbit, delay: 5ms}
  - {from: server, to: s1, rate: 100Mbit, delay: 5ms}
  - {from: s1, to: r1, rate: 10Mbit, delay: 15ms}
  - {from: s1, to: r2, rate: 10Mbit, delay: 15ms}
sessions:
  - name: feed
    scheme: branch
    sources: [src]
    receivers: [r1, r2]
flows:
  - {name: one, kind: tcp, cc: reno, from: server, to: r1, start: 2s}
  - {name: four, kind: tcp, cc: reno, from: server, to: r2, count: 4, start: 2s}
