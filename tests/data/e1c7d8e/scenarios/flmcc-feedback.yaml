# Feedback suppression (Zhang, Yuan and Liu, 2006, section 1.3.2). The paper has no such experiment.
# One layer is enough, since reports do not depend on the layers. Round trips are 20 to 56 ms.
name: flmcc-feedback
description: 100 FLMCC receivers, of which few report in each feedback round
duration: 10s
switches: [root, s1, s2, s3, s4]
links:
  - {from: S, to: root, rate: 100Mbit, delay: 4ms}
  - {from: root, to: s1, rate: 100Mbit, delay: 5ms}
  - {from: root, to: s2, rate: 100Mbit, delay: 5ms}
  - {from: root, to: s3, rate: 100Mbit, delay: 5ms}
  - {from: root, to: s4, rate: 100Mbit, delay: 5ms}
  - {from: s1, to: F1, rate: 100Mbit, delay: 1ms}
  - {from: s1, to: F2, rate: 100Mbit, delay: 3ms}
  - {from: s1, to: F3, rate: 100Mbit, delay: 5ms}
  - {from: s1, to: F4, rate: 100Mbit, delay: 7ms}
  - {from: s1, to: F5, rate: 100Mbit, delay: 9ms}
  - {from: s1, to: F6, rate: 100Mbit, delay: 11ms}
  - {from: s1, to: F7, rate: 100Mbit, delay: 13ms}
  - {from: s1, to: F8, rate: 100Mbit, delay: 15ms}
  - {from: s1, to: F9, rate: 100Mbit, delay: 17ms}
  - {from: s1, to: F10, rate: 100Mbit, delay: 19ms}
  - {from: s1, to: F11, rate: 100Mbit, delay: 1ms}
  - {from: s1, to: F12, rate: 100Mbit, delay: 3ms}
  - {from: s1, to: F13, rate: 100Mbit, delay: 5ms}
  - {from: s1, to: F14, rate: 100Mbit, delay: 7ms}
  - {from: s1, to: F15, rate: 100Mbit, delay: 9ms}
  - {from: s1, to: F16, rate: 100Mbit, delay: 11ms}
  - {from: s1, to: F17, rate: 100Mbit, delay: 13ms}
  - {from: s1, to: F18, rate: 100Mbit, delay: 15ms}
  - {from: s1, to: F19, rate: 100Mbit, delay: 17ms}
  - {from: s1, to: F20, rate: 100Mbit, delay: 19ms}
  - {from: s1, to: F21, rate: 100Mbit, delay: 1ms}
  - {from: s1, to: F22, rate: 100Mbit, delay: 3ms}
  - {from: s1, to: F23, rate: 100Mbit, delay: 5ms}
  - {from: s1, to: F24, rate: 100Mbit, delay: 7ms}
  - {from: s1, to: F25, rate: 100Mbit, delay: 9ms}
  - {from: s2, to: F26, rate: 100Mbit, delay: 11ms}
  - {from: s2, to: F27, rate: 100Mbit, delay: 13ms}
  - {from: s2, to: F28, rate: 100Mbit, delay: 15ms}
  - {from: s2, to: F29, rate: 100Mbit, delay: 17ms}
  - {from: s2, to: F30, rate: 100Mbit, delay: 19ms}
  - {from: s2, to: F31, rate: 100Mbit, delay: 1ms}
  - {from: s2, to: F32, rate: 100Mbit, delay: 3ms}
  - {from: s2, to: F33, rate: 100Mbit, delay: 5ms}
  - {from: s2, to: F34, rate: 100Mbit, delay: 7ms}
  - {from: s2, to: F35, rate: 100Mbit, delay: 9ms}
  - {from: s2, to: F36, rate: 100Mbit, delay: 11ms}
  - {from: s2, to: F37, rate: 100Mbit, delay: 13ms}
  - {from: s2, to: F38, rate: 100Mbit, delay: 15ms}
  - {from: s2, to: F39, rate: 100Mbit, delay: 17ms}
  - {from: s2, to: F40, rate: 100Mbit, delay: 19ms}
  - {from: s2, to: F41, rate: 100Mbit, delay: 1ms}
  - {from: s2, to: F42, rate: 100Mbit, delay: 3ms}
  - {from: s2, to: F43, rate: 100Mbit, delay: 5ms}
  - {from: s2, to: F44, rate: 100Mbit, delay: 7ms}
  - {from: s2, to: F45, rate: 100Mbit, delay: 9ms}
  - {from: s2, to: F46, rate: 100Mbit, delay: 11ms}
  - {from: s2, to: F47, rate: 100Mbit, delay: 13ms}
  - {from: s2, to: F48, rate: 100Mbit, delay: 15ms}
  - {from: s2, to: F49, rate: 100Mbit, delay: 17ms}
  - {from: s2, to: F50, rate: 100Mbit, delay: 19ms}
  - {from: s3, to: F51, rate: 100Mbit, delay: 1ms}
  - {from: s3, to: F52, rate: 100Mbit, delay: 3ms}
  - {from: s3, to: F53, rate: 100Mbit, delay: 5ms}
  - {from: s3, to: F54, rate: 100Mbit, delay: 7ms}
  - {from: s3, to: F55, rate: 100Mbit, delay: 9ms}
  - {from: s3, to: F56, rate: 100Mbit, delay: 11ms}
  - {from: s3, to: F57, rate: 100Mbit, delay: 13ms}
  - {from: s3, to: F58, rate: 100Mbit, delay: 15ms}
  - {from: s3, to: F59, rate: 100Mbit, delay: 17ms}
  - {from: s3, to: F60, rate: 100Mbit, delay: 19ms}
  - {from: s3, to: F61, rate: 100Mbit, delay: 1ms}
  - {from: s3, to: F62, rate: 100Mbit, delay: 3ms}
  - {from: s3, to: F63, rate: 100Mbit, delay: 5ms}
  - {from: s3, to: F64, rate: 100Mbit, delay: 7ms}
  - {from: s3, to: F65, rate: 100Mbit, delay: 9ms}
  - {from: s3, to: F66, rate: 100Mbit, delay: 11ms}
  - {from: s3, to: F67, rate: 100Mbit, delay: 13ms}
  - {from: s3, to: F68, rate: 100Mbit, delay: 15ms}
  - {from: s3, to: F69, rate: 100Mbit, delay: 17ms}
  - {from: s3, to: F70, rate: 100Mbit, delay: 19ms}
  - {from: s3, to: F71, rate: 100Mbit, delay: 1ms}
  - {from: s3, to: F72, rate: 100Mbit, delay: 3ms}
  - {from: s3, to: F73, rate: 100Mbit, delay: 5ms}
  - {from: s3, to: F74, rate: 100Mbit, delay: 7ms}
  - {from: s3, to: F75, rate: 100Mbit, delay: 9ms}
  - {from: s4, to: F76, rate: 100Mbit, delay: 11ms}
  - {from: s4, to: F77, rate: 100Mbit, delay: 13ms}
  - {from: s4, to: F78, rate: 100Mbit, delay: 15ms}
  - {from: s4, to: F79, rate: 100Mbit, delay: 17ms}
  - {from: s4, to: F80, rate: 100Mbit, delay: 19ms}
  - {from: s4, to: F81, rate: 100Mbit, delay: 1ms}
  - {from: s4, to: F82, rate: 100Mbit, delay: 3ms}
  - {from: s4, to: F83, rate: 100Mbit, delay: 5ms}
  - {from: s4, to: F84, rate: 100Mbit, delay: 7ms}
  - {from: s4, to: F85, rate: 100Mbit, delay: 9ms}
  - {from: s4, to: F86, rate: 100Mbit, delay: 11ms}
  - {from: s4, to: F87, rate: 100Mbit, delay: 13ms}
  - {from: s4, to: F88, rate: 100Mbit, delay: 15ms}
  - {from: s4, to: F89, rate: 100Mbit, delay: 17ms}
  - {from: s4, to: F90, rate: 100Mbit, delay: 19ms}
  - {from: s4, to: F91, rate: 100Mbit, delay: 1ms}
  - {from: s4, to: F92, rate: 100Mbit, delay: 3ms}
  - {from: s4, to: F93, rate: 100Mbit, delay: 5ms}
  - {from: s4, to: F94, rate: 100Mbit, delay: 7ms}
  - {from: s4, to: F95, rate: 100Mbit, delay: 9ms}
  - {from: s4, to: F96, rate: 100Mbit, delay: 11ms}
  - {from: s4, to: F97, rate: 100Mbit, delay: 13ms}
  - {from: s4, to: F98, rate: 100Mbit, delay: 15ms}
  - {from: s4, to: F99, rate: 100Mbit, delay: 17ms}
  - {from: s4, to: F100, rate: 100Mbit, delay: 19ms}
sessions:
  - name: layered
    scheme: flmcc
    sources: [S]
    receivers: [
      F1, F2, F3, F4, F5, F6, F7, F8, F9, F10,
      F11, F12, F13, F14, F15, F16, F17, F18, F19, F20,
      F21, F22, F23, F24, F25, F26, F27, F28, F29, F30,
      F31, F32, F33, F34, F35, F36, F37, F38, F39, F40,
      F41, F42, F43, F44, F45, F46, F47, F48, F49, F50,
      F51, F52, F53, F54, F55, F56, F57, F58, F59, F60,
      F61, F62, F63, F64, F65, F66, F67, F68, F69, F70,
      F71, F72, F73, F74, F75, F76, F77, F78, F79, F80,
      F81, F82, F83, F84, F85, F86, F87, F88, F89, F90,
      F91, F92, F93, F94, F95, F96, F97, F98, F99, F100,
    ]
    params: {base_rate: 0.5Mbit, layers: 1}
