# The experiment of Mahmoud and Hamid (2012): three groups of 20 receivers with round trips of 4, 8
# and 16 ms, sending time included. The period, targets and starting rate are the paper's. The
# wiring, queue and packet sizes, and the first group's rate are assumptions.
# At this period each source's FCPs take 0.56 Mbit of the 2 Mbit, and rate_bps counts them.
name: spid-two-sources
description: SPID with 60 receivers in three groups; a second source joins at 1000 ms
duration: 2000ms
measure_from: 1500ms
switches: [core, g1, g2, g3]
links:
  - {from: s1, to: core, rate: 100Mbit, delay: 0.5ms}
  - {from: s2, to: core, rate: 100Mbit, delay: 0.5ms}
  - {from: core, to: g1, rate: 100Mbit, delay: 1.4ms}
  - {from: core, to: g2, rate: 100Mbit, delay: 3.3ms}
  - {from: core, to: g3, rate: 100Mbit, delay: 7.3ms}
  - {from: g1, to: r1, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r2, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r3, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r4, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r5, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r6, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r7, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r8, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r9, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r10, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r11, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r12, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r13, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r14, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r15, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r16, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r17, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r18, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r19, rate: 4Mbit, queue: 200kB}
  - {from: g1, to: r20, rate: 4Mbit, queue: 200kB}
  - {from: g2, to: r21, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r22, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r23, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r24, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r25, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r26, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r27, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r28, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r29, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r30, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r31, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r32, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r33, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r34, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r35, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r36, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r37, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r38, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r39, rate: 2Mbit, queue: 200kB}
  - {from: g2, to: r40, rate: 2Mbit, queue: 200kB}
  - {from: g3, to: r41, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r42, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r43, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r44, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r45, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r46, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r47, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r48, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r49, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r50, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r51, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r52, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r53, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r54, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r55, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r56, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r57, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r58, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r59, rate: 3Mbit, queue: 200kB}
  - {from: g3, to: r60, rate: 3Mbit, queue: 200kB}
sessions:
  - name: conference
    scheme: spid
    sources: [s1, {host: s2, start: 1000ms}]
    receivers: [
      r1, r2, r3, r4, r5, r6, r7, r8, r9, r10,
      r11, r12, r13, r14, r15, r16, r17, r18, r19, r20,
      r21, r22, r23, r24, r25, r26, r27, r28, r29, r30,
      r31, r32, r33, r34, r35, r36, r37, r38, r39, r40,
      r41, r42, r43, r44, r45, r46, r47, r48, r49, r50,
      r51, r52, r53, r54, r55, r56, r57, r58, r59, r60,
    ]
    params:
      period: 1ms
      packet_size: 125B
      initial_rate: 6Mbit
      max_rate: 6Mbit
      desired: {
        default: 120kbit,
        r1: 100kbit, r2: 100kbit, r3: 100kbit, r4: 100kbit, r5: 100kbit,
        r6: 100kbit, r7: 100kbit, r8: 100kbit, r9: 100kbit, r10: 100kbit,
        r11: 100kbit, r12: 100kbit, r13: 100kbit, r14: 100kbit, r15: 100kbit,
        r16: 100kbit, r17: 100kbit, r18: 100kbit, r19: 100kbit, r20: 100kbit,
        r41: 150kbit, r42: 150kbit, r43: 150kbit, r44: 150kbit, r45: 150kbit,
        r46: 150kbit, r47: 150kbit, r48: 150kbit, r49: 150kbit, r50: 150kbit,
        r51: 150kbit, r52: 150kbit, r53: 150kbit, r54: 150kbit, r55: 150kbit,
        r56: 150kbit, r57: 150kbit, r58: 150kbit, r59: 150kbit, r60: 150kbit,
      }
