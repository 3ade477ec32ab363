duration: 30s
measure_from: 10s
switches: [s1]
links:
  - {from: src, to: s1, rate: 10Mbit, delay: 1ms, control_loss: 100%}
  - {from: s1, to: r, rate: 1Mbit, delay: 1ms}
sessions:
  - {name: tv, scheme: damped, sources: [src], receivers: [r]}
