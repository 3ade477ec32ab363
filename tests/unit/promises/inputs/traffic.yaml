# Run once for each scheme. It is long and tight enough for loss, feedback and more layers.
name: traffic
duration: 40s
switches: [s1, s2]
links:
  - {from: source, to: s1, rate: 1Mbit, delay: 2ms}
  - {from: s1, to: s2, rate: 600kbit, delay: 5ms, queue: 3kB}
  - {from: s2, to: slow, rate: 60kbit, delay: 5ms, queue: 2kB}
  - {from: s2, to: fast, rate: 400kbit, delay: 10ms, queue: 2kB}
sessions:
  - name: video
    scheme: branch
    sources: [source]
    receivers: [{host: slow, stop: 35s}, {host: fast, stop: 37s}]
    params: {packet_size: 100B}
