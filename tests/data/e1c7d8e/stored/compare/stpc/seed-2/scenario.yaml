format: 1
name: small
description: ''
duration: 500ms
measure_from: 0ms
seed: 2
switches: [s1]
links:
- {rate: 10Mbit, queue: 125kB, aqm: droptail, from: src, to: s1, delay: 2ms, loss: 0%, control_loss: 0%}
- {rate: 500kbit, queue: 8kB, aqm: droptail, from: s1, to: slow, delay: 5ms, loss: 0%, control_loss: 0%}
sessions:
- name: video
  scheme: stpc
  sources:
  - {start: 0ms, host: src}
  receivers:
  - {start: 0ms, host: slow}
  params: {}
flows: []
events: []
