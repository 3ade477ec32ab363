seed: 2
duration: 40s
measure_from: 20s
switches: [s1]
links:
  - {from: src, to: s1, rate: 10Mbit, delay: 2ms}
  - {from: s1, to: r, rate: 2Mbit, delay: 10ms}
sessions:
  - {name: tv, scheme: flmcc, sources: [src], receivers: [r], params: {rule: paper}}
