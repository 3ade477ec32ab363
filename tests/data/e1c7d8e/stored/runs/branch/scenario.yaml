format: 1
name: branch
description: ''
duration: 1s
measure_from: 0ms
seed: 1
switches: [s1]
links:
- {rate: 10Mbit, queue: 125kB, aqm: droptail, from: src, to: s1, delay: 2ms, loss: 0%, control_loss: 0%}
- {rate: 500kbit, queue: 8kB, aqm: droptail, from: s1, to: slow, delay: 5ms, loss: 0%, control_loss: 0%}
- {rate: 2Mbit, queue: 20kB, aqm: droptail, from: s1, to: réception, delay: 5ms, loss: 0%, control_loss: 0%}
sessions:
- name: video
  scheme: branch
  sources:
  - {start: 0ms, host: src}
  receivers:
  - {start: 0ms, host: slow}
  - {start: 0ms, host: réception}
  params: {}
flows:
- {start: 0ms, name: bulk, kind: tcp, from: src, to: réception, count: 1}
events:
- at: 500ms
  link: [s1, slow]
  rate: 400kbit
  params: {}
- at: 700ms
  session: video
  params: {max_rate: 1Mbit}
