duration: 20s
measure_from: 10s
switches: [s1]
links:
  - {from: src, to: s1, rate: 10Mbit, delay: 1ms}
  - {from: s1, to: r, rate: 1Mbit, delay: 5ms}
sessions:
  - {name: small, scheme: damped, sources: [src], receivers: [r], params: {packet_size: 200B}}
  - {name: large, scheme: damped, sources: [src], receivers: [r]}
