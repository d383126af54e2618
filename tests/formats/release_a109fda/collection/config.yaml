studies: [studies/*.csv]
prepare:
  - filter: {keep: age >= 18, reason: under 18}
levels: {group: [control, treated], hand: [right, left]}
models:
  mixed: {formula: ill ~ group + (1 | id), family: binomial}
  gee: {formula: score ~ group + age, cluster: id}
  held: score ~ group * age
  handed: score ~ hand + sleep
  regions: {formula: "{outcome} ~ group", outcomes: [vol_*], only: [group]}
compare:
  two_terms: [{model: handed, term: hand}, {model: handed, term: sleep}]
defaults: {replicates: 40, seed: 7}
