input:
  path: '{wave}.csv'
  id: id
  previous:
    columns:
    - pay
design:
  weight: weight
  strata: stratum
  psu: psu
  replicates:
    method: fay
    fay: 0.5
items:
  pay:
    type: number
imputation:
  steps:
  - items:
    - pay
    cells:
    - group
    sort:
    - stratum
