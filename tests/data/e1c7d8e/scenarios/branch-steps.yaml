# The fastest receiver's link changes, so each step must reach the source.
name: branch-steps
description: How soon branch follows a link that steps from 20 to 4 Mbit/s and back
duration: 5s
measure_from: 1s
switches: [root, left, right]
links:
  - {from: src, to: root, rate: 100Mbit, delay: 5ms}
  - {from: root, to: left, rate: 50Mbit, delay: 5ms}
  - {from: root, to: right, rate: 50Mbit, delay: 5ms}
  - {from: left, to: steady, rate: 2Mbit, delay: 10ms}
  - {from: right, to: slow, rate: 1Mbit, delay: 10ms}
  - {from: right, to: stepped, rate: 20Mbit, delay: 10ms}
sessions:
  - name: feed
    scheme: branch
    sources: [src]
    receivers: [steady, slow, stepped]
events:
  - {at: 2s, link: [right, stepped], rate: 4Mbit}
  - {at: 3.5s, link: [right, stepped], rate: 20Mbit}
