name: follow
duration: 3s
measure_from: 1s
switches: [s1, s2]
links:
  - {from: src, to: s1, rate: 20Mbit, delay: 2ms}
  - {from: s1, to: s2, rate: 20Mbit, delay: 2ms}
  - {from: s1, to: near, rate: 10Mbit, delay: 2ms}
  - {from: s2, to: far, rate: 3Mbit, delay: 5ms}
sessions:
  - name: demo
    scheme: follow
    sources: [src]
    receivers: [near, far]
    params: {swing: 0.1}
