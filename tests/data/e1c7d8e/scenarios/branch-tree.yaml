name: branch-tree
description: A rate for every branch, with receivers behind 1 to 20 Mbit/s on a two-level tree
duration: 10s
measure_from: 2s
switches: [root, left, right]
links:
  - {from: src, to: root, rate: 100Mbit, delay: 5ms}
  - {from: root, to: left, rate: 8Mbit, delay: 5ms}
  - {from: root, to: right, rate: 50Mbit, delay: 5ms}
  - {from: left, to: r1, rate: 1Mbit, delay: 10ms}
  - {from: left, to: r5, rate: 5Mbit, delay: 10ms}
  - {from: left, to: r8, rate: 20Mbit, delay: 10ms}  # held to 8 Mbit/s by the link above
  - {from: right, to: r2, rate: 2Mbit, delay: 10ms}
  - {from: right, to: r10, rate: 10Mbit, delay: 10ms}
  - {from: right, to: r20, rate: 20Mbit, delay: 10ms}
sessions:
  - name: feed
    scheme: branch
    sources: [src]
    receivers: [r1, r2, r5, r8, r10, r20]
