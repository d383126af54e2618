format_version: 1
title: Format version 3
studies:
  - path: studies/*.csv
    rename: {Group: group}
    recode: {group: {1: control, 2: treated}}
    missing: [-99]
  - west.resipack
prepare:
  - filter: {keep: age >= 18, reason: under 18}
  - derive: {band: "cut(score, c(-Inf, 0, 1, Inf), ordered_result = TRUE)"}
levels: {group: [control, treated]}
models:
  linear: {formula: score ~ group + age, minimum: {rows: 10}}
  ordinal: {formula: band ~ group, family: ordinal, studies: [north]}
  clustered: {formula: score ~ group + age, cluster: id, studies: [north]}
  many: {formula: "{outcome} ~ group", outcomes: [score, age], only: [group], studies: [south]}
  binary: {formula: I(score > 1.5) ~ group, family: binomial}
compare:
  two_terms: [{model: linear, term: group}, {model: linear, term: age}]
defaults: {replicates: 50, seed: 7}
