format: 1
name: format-1
description: A stored result that every later version must open
duration: 2s
measure_from: 500ms
seed: 1
switches: [s1]
links:
- {rate: 20Mbit, queue: 250kB, aqm: droptail, from: src, to: s1, delay: 2ms, loss: 0%, control_loss: 0%}
- {rate: 1Mbit, queue: 64kB, aqm: droptail, from: s1, to: slow, delay: 5ms, loss: 0%, control_loss: 0%}
- {rate: 2Mbit, queue: 15kB, aqm: red, from: s1, to: réception, delay: 5ms, loss: 0%, control_loss: 0%}
sessions:
- name: download
  scheme: damped
  sources:
  - {start: 0ms, host: src}
  receivers:
  - {start: 0ms, host: slow}
  params:
    desired: {s1: 4kB}
  file: 50kB
- name: layered
  scheme: gmcc
  sources:
  - {start: 0ms, host: src}
  receivers:
  - {start: 0ms, host: réception}
  params: {}
flows:
- {start: 0ms, name: bulk, kind: tcp, from: src, to: réception, count: 1}
events:
- at: 1s
  link: [s1, slow]
  rate: 800kbit
  params: {}
- at: 1.5s
  session: download
  params: {max_rate: 500kbit}
