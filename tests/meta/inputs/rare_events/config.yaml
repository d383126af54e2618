studies: [{path: counts.csv, split_by: site}]
models: {m: {formula: event ~ arm, family: binomial, frequency: people}}
