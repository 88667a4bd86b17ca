# NHANES 2013-14: the alcohol questions, with their skips, and family income. BRR weights are made from the design.
survey: nhanes
seed: 2014

input:
  path: data/DEMO_H.xpt
  id: SEQN
  join:
    # Children and those who were not examined have no row. They stay, since the design needs them.
    - {path: data/ALQ_H.xpt, by: SEQN, unmatched: keep}

design:
  weight: WTMEC2YR   # for those who were examined, and so were asked about alcohol
  strata: SDMVSTRA
  psu: SDMVPSU
  replicates: {method: brr}
  weights:
    interview: {weight: WTINT2YR}   # for everyone who was interviewed at home

derived:
  examined_adult: RIDAGEYR >= 18 and RIDSTATR = 2
  age_group: least(floor(RIDAGEYR / 10), 7) * 10
  over_40: RIDAGEYR >= 40
  drinking_days: >-
    case ALQ120U when 1 then 52 * ALQ120Q when 2 then 12 * ALQ120Q else ALQ120Q end
  drinks_weekly: drinking_days >= 52
  head_education: case when DMDHREDU <= 5 then DMDHREDU end
  low_income: case when INDFMIN2 in (1, 2, 3, 4, 13) then true when INDFMIN2 <= 15 then false end   # under $20,000

# 7 and 9 are "refused" and "don't know" for a yes or no, and real answers for a count.
items:
  ALQ101:    # 12 drinks in any one year? 1 is yes
    type: category
    missing: [7, 9]
    universe: examined_adult
    deduce: [{when: ALQ110 is not null, value: 2}]
  ALQ110:    # 12 drinks in a lifetime?
    {type: category, missing: [7, 9], universe: ALQ101 = 2}
  ALQ120Q:   # how often in the past 12 months
    {type: number, missing: [777, 999], universe: ALQ101 = 1 or ALQ110 = 1}
  ALQ120U:   # per week, month or year
    {type: category, missing: [7, 9], universe: ALQ120Q > 0}
  ALQ130:    # drinks on a drinking day
    {type: number, missing: [777, 999], universe: ALQ120Q > 0}
  INDFMPIR:  # family income over the poverty guideline, from the interview
    {type: number}

edits:
  - name: days_fit_the_unit
    rule: ALQ120Q <= case ALQ120U when 1 then 7 when 2 then 31 when 3 then 366 end
    on_fail: blank

gates: {min_response_rate: 0.85, max_edit_failure_rate: 0.01}

imputation:
  defaults: {deck: random}
  steps:
    - {items: [ALQ101], cells: [RIAGENDR, age_group, RIDRETH3], collapse: [{age_group: over_40}, RIDRETH3]}
    - {items: [ALQ110], cells: [RIAGENDR, age_group], collapse: [age_group]}
    # One donor gives both the number and its unit, or its zero and its skip.
    - {items: [ALQ120Q, ALQ120U], cells: [ALQ101, RIAGENDR, age_group], collapse: [age_group]}
    - {items: [ALQ130], cells: [ALQ101, RIAGENDR, drinks_weekly, age_group], collapse: [age_group, drinks_weekly]}
    # Where `low_income` is null nobody has a value, so it is the first to go.
    - {items: [INDFMPIR], cells: [low_income, head_education, RIDRETH3], collapse: [low_income, RIDRETH3]}

tables:
  - {name: twelve_drinks_in_a_year, statistic: percent, of: ALQ101, by: [RIAGENDR]}
  - {name: drinking_days, statistic: mean, of: drinking_days}
  - {name: drinks_on_a_drinking_day, statistic: mean, of: ALQ130, by: [RIAGENDR]}
  - {name: men_minus_women, statistic: difference, of: ALQ130, between: [RIAGENDR = 1, RIAGENDR = 2]}
  - {name: median_drinking_days, statistic: quantile, of: drinking_days, q: 0.5, where: ALQ120Q > 0}
  - {name: below_poverty_guideline, statistic: mean, of: INDFMPIR < 1, weights: interview}
