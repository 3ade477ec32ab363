name: small
duration: 500ms
switches: [s1]
links:
  - {from: src, to: s1, rate: 10Mbit, delay: 2ms}
  - {from: s1, to: slow, rate: 500kbit, delay: 5ms, queue: 8kB}
sessions:
  - {name: video, scheme: branch, sources: [src], receivers: [slow]}
