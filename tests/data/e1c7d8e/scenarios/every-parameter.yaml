name: every-parameter
duration: 1s
switches: [s1]
links:
- {from: src, to: s1, rate: 10Mbit, delay: 2ms}
- {from: s1, to: slow, rate: 500kbit, delay: 5ms, queue: 8kB}
- {from: s1, to: réception, rate: 2Mbit, delay: 5ms, queue: 20kB}
sessions:
- name: branch
  scheme: branch
  sources: &id001 [src]
  receivers: &id002 [slow, réception]
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, period: 75ms, timeout: 778ms,
    desired: 3kB, share: 50%, initial_rate: 375kbit, layers: 1}
- name: damped
  scheme: damped
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, period: 75ms, timeout: 778ms,
    desired: 3kB, share: 50%, initial_rate: 375kbit}
- name: flmcc
  scheme: flmcc
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, base_rate: 100kbit,
    layering: additive, layer_rates: midpoint, layers: 16, growth: 1.125, rule: steady,
    join_period: 15s, alpha: 0.2, beta: 0.125, damping: 1.1, history: 8, rtt_weight: 0.1,
    ecn: false, feedback_rtts: 4.0, max_receivers: 10000, timeout: 9.6s}
- name: fpc
  scheme: fpc
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, period: 75ms, timeout: 778ms,
    desired: 3kB, share: 50%, initial_rate: 375kbit, gain: 0.002}
- name: gmcc
  scheme: gmcc
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, layers: 8, samples: 30,
    comparisons: 30, alpha1: 1.25, alpha2: 1.64, beta1: 2.0, beta2: 2.58, gamma: 1.64,
    omega: 3.5, rho: 0.1, delta: 0.1, epsilon: 0.125, initial_rtt: 142ms, heartbeat: 500ms,
    timeout: 2s, loss_after: 3, cor_mean: arithmetic, rule: revised}
- name: spi
  scheme: spi
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, period: 75ms, timeout: 778ms,
    desired: 2kB, share: 50%, initial_rate: 250kbit, echo_interval: 1.9s}
- name: spid
  scheme: spid
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, period: 75ms, timeout: 778ms,
    desired: 2kB, share: 50%, initial_rate: 250kbit, echo_interval: 1.9s}
- name: stpc
  scheme: stpc
  sources: *id001
  receivers: *id002
  params: {packet_size: 1.5kB, max_rate: 30Gbit, min_rate: 10kbit, period: 75ms, timeout: 778ms,
    desired: 3kB, share: 50%, initial_rate: 375kbit, alpha: 0.00431, beta0: 0.1}
flows:
- {name: bulk, kind: tcp, from: src, to: réception}
events: []
