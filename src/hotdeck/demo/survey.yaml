# A synthetic labour-force survey. Change anything, then: hotdeck run survey.yaml
survey: labour-force
seed: 2027

input:
  path: data/{wave}.csv
  id: [household, person]
  join:
    - {path: data/frame.csv, by: [household]}   # region, stratum and PSU

design:
  weight: weight
  strata: stratum
  psu: psu
  replicates: {method: fay, fay: 0.5}

derived:
  age_group: floor(age / 10) * 10
  age_band: age >= 45
  in_labour_force: status in ('employed', 'unemployed')

# -2 is "don't know" and -3 is "refused".
items:
  status:
    type: category
    missing: [-2, -3]
    universe: age >= 16
    deduce:
      - when: coalesce(industry, occupation) is not null or coalesce(hours, earnings) is not null
        value: "'employed'"
  industry:   {type: category, missing: [-2, -3], universe: status = 'employed'}
  occupation: {type: category, missing: [-2, -3], universe: status = 'employed'}
  hours:      {type: number, missing: [-2, -3], universe: status = 'employed'}
  earnings:   {type: number, missing: [-2, -3], universe: status = 'employed'}

edits:
  - {name: age_in_range, rule: age between 0 and 110, on_fail: stop}
  - {name: hours_in_range, rule: hours between 1 and 99, on_fail: blank}
  - {name: earnings_in_range, rule: earnings between 100 and 9000, on_fail: blank}
  - {name: plausible_hourly_pay, rule: earnings / hours between 3 and 400, on_fail: blank, items: [earnings]}

gates:
  min_response_rate: 0.5
  max_edit_failure_rate: 0.05
  incoming_suite: incoming_suite.json     # Great Expectations suites, run on the records
  completed_suite: completed_suite.json

imputation:
  defaults: {deck: sequential, sort: [region, stratum, psu], min_donors: 5}
  steps:
    - {items: [status], cells: [sex, age_group, education], collapse: [education, {age_group: age_band}]}
    - {items: [industry, occupation], cells: [sex, education], collapse: [sex]}
    - items: [hours, earnings]
      cells: [sex, occupation, age_group, education]
      collapse: [{age_group: age_band}, education, age_band]

variance: {method: split}

tables:
  - {name: status, statistic: percent, of: status}
  - {name: unemployment_rate, statistic: mean, of: 100 * (status = 'unemployed')::int, where: in_labour_force}
  - {name: weekly_pay, statistic: mean, of: earnings, by: [sex]}
  - {name: median_pay, statistic: quantile, of: earnings, q: 0.5}
  - {name: hourly_pay, statistic: ratio, of: earnings, over: hours}
  - {name: pay_gap, statistic: difference, of: earnings, between: [sex = 1, sex = 2]}
  - {name: hours_worked, statistic: total, of: hours}
  - {name: jobs, statistic: count, of: industry}
  - {name: pay_model, statistic: regression, of: ln(earnings), predictors: [education, sex = 2]}

labels:
  sex: {values: {1: men, 2: women}}
  earnings: {label: weekly earnings}
