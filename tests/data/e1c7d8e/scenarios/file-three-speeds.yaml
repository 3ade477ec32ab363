name: file-three-speeds
description: A 5 MB file to receivers behind 2, 10 and 20 Mbit/s, each at its own pace
duration: 26s
switches: [s1]
links:
  - {from: src, to: s1, rate: 100Mbit, delay: 2ms}
  - {from: s1, to: slow, rate: 2Mbit, delay: 10ms}
  - {from: s1, to: middle, rate: 10Mbit, delay: 10ms}
  - {from: s1, to: fast, rate: 20Mbit, delay: 10ms}
sessions:
  - name: download
    scheme: branch
    sources: [src]
    receivers: [slow, middle, fast]
    file: 5MB
