name: file-lossy-late
description: A 5 MB file over links that lose 5%, with a receiver that starts late
duration: 28s
switches: [s1]
links:
  - {from: src, to: s1, rate: 100Mbit, delay: 2ms}
  - {from: s1, to: slow, rate: 2Mbit, delay: 10ms, loss: 5%}
  - {from: s1, to: middle, rate: 10Mbit, delay: 10ms, loss: 5%}
  - {from: s1, to: fast, rate: 20Mbit, delay: 10ms, loss: 5%}
  - {from: s1, to: late, rate: 10Mbit, delay: 10ms}
sessions:
  - name: download
    scheme: branch
    sources: [src]
    receivers: [slow, middle, fast, {host: late, start: 12s}]
    file: 5MB
