$schema: scenario.schema.json
format: 1
name: every-key
description: Each key, in many of the ways to write it
duration: 1.5min
measure_from: 2500 ms
seed: 42
switches: [s1, no, 010, hub]
plain: [hub]
links:
  - &access {from: src, to: s1, rate: 100Mbit, delay: 2ms}
  - {<<: *access, from: other, rate: 1.25MB/s}
  - {from: s1, to: no, rate: 10 Mbit/s, delay: 500us, queue: 64KiB, aqm: RED}
  - {from: s1, to: 010, rate: 10Mbps, delay: 20ms, queue: 480kbit, aqm: droptail}
  - {from: no, to: 010, rate: 1Gbit, delay: 250µs, loss: 0}
  - from: no
    to: r1
    rate: 5 Mb/s
    queue: 60000 bytes
    aqm: red
    red: {min: 15%, max: 45%, probability: 5%, weight_shift: 7}
    loss: 0.1%
    control_loss: 2%
  - {from: 受信者, to: 010, rate: 2Mibit}
  - {from: s1, to: hub, trace: steps.trace, loss: 1%, loss_burst: 3, back: {rate: 1Mbit}}
  - from: hub
    to: r2
    rate: 5Mbit
    back:
      trace: steps.trace
      queue: 20kB
      aqm: red
      red: {min: 15%, max: 45%, probability: 5%, weight_shift: 7}
      delay: 3ms
      loss: 2%
      loss_burst: 2
      control_loss: 1%
sessions:
  - name: video
    scheme: STPC
    sources: [src, {host: other, start: 1s, stop: 60s}]
    receivers: [r1, {host: 受信者, start: 5s, stop: 80s}]
    params: {max_rate: 50Mbit, period: 25ms, desired: {default: 300kbit, s1: 9kB}}
  - {name: made, scheme: branch, sources: [src], receivers: [{host: r1, stop: null}], file: 2MB}
  - {name: read, scheme: branch, sources: [src], receivers: [r1], file: every-key.yaml}
flows:
  - {name: bulk, kind: TCP, from: src, to: r1, count: 4, cc: Cubic, start: 1s, stop: 20s}
  - {name: voice, kind: udp, from: other, to: 受信者, rate: 64kbit, packet_size: 200B}
events:
  - {at: 15s, link: [no, r1], rate: 2Mbit, loss: 1%, control_loss: 10%}
  - {at: 16s, link: [s1, no], up: false}
  - {at: 17s, link: [s1, 010], back: {rate: 1Mbit, up: true, loss: 1%, control_loss: 5%}}
  - {at: 20s, session: video, params: {alpha: 0.002}}
  - {at: 0.01h, session: video, scheme: fpc, params: {gain: {s1: 0.01}}}
