# Right: on eBPF over netem, no frame is late.
name: four-branches
duration: 6s
switches: [s]
links:
  - {from: src, to: s, rate: 4Mbit, delay: 10ms}
  - {from: s, to: a, rate: 500kbit, delay: 10ms, queue: 30kB}
  - {from: s, to: b, rate: 4Mbit, delay: 10ms}
  - {from: s, to: c, rate: 4Mbit, delay: 10ms}
  - {from: s, to: d, rate: 4Mbit, delay: 10ms}
sessions:
  - {name: f, scheme: damped, sources: [src], receivers: [a, b, c, d], params: {period: 100ms, desired: 12kB}}
