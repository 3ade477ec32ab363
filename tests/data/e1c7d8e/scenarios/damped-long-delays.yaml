name: damped-long-delays
description: The damped scheme on the tree of stpc-tree, with five times the delays
duration: 1000ms
measure_from: 500ms
switches: [n2, n3, n7, n8, n11]
links:
  - {from: n1, to: n2, rate: 300Mbit, delay: 5ms, queue: 500kB}
  - {from: n2, to: n3, rate: 300Mbit, delay: 10ms, queue: 500kB}
  - {from: n3, to: n4, rate: 75Mbit, delay: 5ms, queue: 500kB}
  - {from: n3, to: n5, rate: 300Mbit, delay: 10ms, queue: 500kB}
  - {from: n3, to: n6, rate: 300Mbit, delay: 20ms, queue: 500kB}
  - {from: n2, to: n7, rate: 300Mbit, delay: 15ms, queue: 500kB}
  - {from: n7, to: n8, rate: 300Mbit, delay: 10ms, queue: 500kB}
  - {from: n8, to: n9, rate: 75Mbit, delay: 5ms, queue: 500kB}
  - {from: n8, to: n10, rate: 300Mbit, delay: 15ms, queue: 500kB}
  - {from: n7, to: n11, rate: 300Mbit, delay: 15ms, queue: 500kB}
  - {from: n11, to: n12, rate: 300Mbit, delay: 10ms, queue: 500kB}
  - {from: n7, to: n13, rate: 300Mbit, delay: 25ms, queue: 500kB}
sessions:
  - name: tree
    scheme: damped
    sources: [n1]
    receivers: [n4, n5, n6, n9, n10, n12, n13]
    params:
      period: 1ms
      packet_size: 500B
      initial_rate: 42Mbit
      max_rate: 1000Mbit
      desired: {default: 300kbit, n3: 75kbit, n8: 75kbit}
