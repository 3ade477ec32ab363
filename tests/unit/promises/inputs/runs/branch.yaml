name: branch
duration: 1s
switches: [s1]
links:
  - {from: src, to: s1, rate: 10Mbit, delay: 2ms}
  - {from: s1, to: slow, rate: 500kbit, delay: 5ms, queue: 8kB}
  - {from: s1, to: réception, rate: 2Mbit, delay: 5ms, queue: 20kB}
sessions:
  - {name: video, scheme: branch, sources: [src], receivers: [slow, réception]}
flows:
  - {name: bulk, kind: tcp, from: src, to: réception}
events:
  - {at: 500ms, link: [s1, slow], rate: 400kbit}
  - {at: 700ms, session: video, params: {max_rate: 1Mbit}}
