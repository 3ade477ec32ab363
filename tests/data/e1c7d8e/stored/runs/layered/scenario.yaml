format: 1
name: layered
description: ''
duration: 2s
measure_from: 0ms
seed: 1
switches: [s1]
links:
- {rate: 10Mbit, queue: 125kB, aqm: droptail, from: src, to: s1, delay: 2ms, loss: 0%, control_loss: 0%}
- {rate: 500kbit, queue: 8kB, aqm: droptail, from: s1, to: slow, delay: 5ms, loss: 0%, control_loss: 0%}
- {rate: 2Mbit, queue: 20kB, aqm: droptail, from: s1, to: réception, delay: 5ms, loss: 0%, control_loss: 0%}
sessions:
- name: video
  scheme: flmcc
  sources:
  - {start: 0ms, host: src}
  receivers:
  - {start: 0ms, host: slow}
  - {start: 0ms, host: réception}
  params: {layers: '4'}
flows: []
events: []
