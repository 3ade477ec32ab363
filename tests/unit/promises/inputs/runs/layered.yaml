name: layered
duration: 2s
switches: [s1]
links:
  - {from: src, to: s1, rate: 10Mbit, delay: 2ms}
  - {from: s1, to: slow, rate: 500kbit, delay: 5ms, queue: 8kB}
  - {from: s1, to: réception, rate: 2Mbit, delay: 5ms, queue: 20kB}
sessions:
  - {name: video, scheme: flmcc, sources: [src], receivers: [slow, réception], params: {layers: 4}}
