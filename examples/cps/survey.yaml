# Twelve months of the CPS outgoing rotation groups, each a wave, with the deck carried from one to the next.
survey: cps-org
seed: 2023

input:
  path: data/cps_org2023.parquet
  where: month = {wave}

# The file has no strata or PSUs, so these replicates treat each person as drawn alone.
design:
  weight: orgwgt
  replicates: {method: bootstrap, count: 100}
  # Nobody is in an outgoing rotation group twice in one year, and the file has no ids or PSUs to pair months by.
  independent_waves: true

items:
  wage: {type: number, universe: lfstat = 1}

edits:
  - {name: plausible_wage, rule: wage >= 2, on_fail: blank}

imputation:
  steps:
    - items: [wage]
      cells: [female, educ, wbho]
      collapse: [wbho]
      sort: [statefips]
      start: previous-wave

tables:
  - {name: wage, statistic: mean, of: wage}
  - {name: median_wage, statistic: quantile, of: wage, q: 0.5}
  - {name: wage_by_sex, statistic: mean, of: wage, by: [female]}
  - {name: wage_gap, statistic: difference, of: wage, between: [female = 0, female = 1]}
  - {name: unemployment_rate, statistic: mean, of: 100 * (lfstat = 2)::int, where: lfstat <= 2}

output:
  changes: [1]

labels:
  wage: {label: hourly wage}
  female: {label: sex, values: {0: men, 1: women}}
