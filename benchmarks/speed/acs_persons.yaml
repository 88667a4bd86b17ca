# ACS PUMS persons: blank what the Census Bureau allocated, and impute the labour-force chain again.
survey: acs
seed: 2011

input:
  path: data/acs2011_person.parquet
  id: [SERIALNO, SPORDER]

design:
  replicates: {preset: acs-person}   # PWGTP, and PWGTP1 to PWGTP80

# The casts are for the Bureau's CSV files, whose codes have leading zeros and so are read as text.
derived:
  age: AGEP::int
  age_group: least(floor(age / 10), 7) * 10
  retirement_age: age >= 65
  education: case when SCHL::int >= 21 then 'degree' when SCHL::int >= 16 then 'school' else 'less' end
  employed: ESR in (1, 2, 4, 5)
  never_worked: ESR = 3 and WKL = 3
  worked_last_year: coalesce(WKL = 1, false)
  occupation_group: floor(OCCP::int / 2000)
  full_time: WKHP::int >= 35

items:
  ESR:    # employment status
    {type: category, universe: age >= 16, missing_when: FESRP = 1}
  WKL:    # when last worked: 1 is in the past 12 months
    type: category
    universe: age >= 16
    missing_when: FWKLP = 1
    deduce: [{when: employed or WKHP > 0 or WAGP > 0, value: 1}]
  COW:    # class of worker
    {type: category, universe: WKL <= 2 or ESR = 3, missing_when: FCOWP = 1}
  INDP:   # industry
    {type: category, universe: WKL <= 2 or ESR = 3, missing_when: FINDP = 1}
  OCCP:   # occupation
    {type: category, universe: WKL <= 2 or ESR = 3, missing_when: FOCCP = 1}
  WKHP:   # usual weekly hours
    {type: number, universe: WKL = 1, missing_when: FWKHP = 1}
  WAGP:   # wages in the past 12 months
    {type: number, universe: age >= 15, missing_when: FWAGP = 1}

# The file passes all of these. They are here so that imputed records do too.
edits:
  - {name: employed_worked_last_year, rule: not employed or WKL = 1, on_fail: stop}
  - {name: wages_need_work, rule: WAGP = 0 or WKL = 1, on_fail: stop}
  - {name: class_if_never_worked, rule: (COW = 9) = never_worked, on_fail: stop}
  - {name: industry_if_never_worked, rule: (INDP::int = 9920) = never_worked, on_fail: stop}
  - {name: occupation_if_never_worked, rule: (OCCP::int = 9920) = never_worked, on_fail: stop}

gates: {min_response_rate: 0.8}

imputation:
  defaults: {deck: sequential, sort: [ST, PUMA]}
  steps:
    - {items: [ESR], cells: [SEX, age_group, education], collapse: [education, SEX, age_group]}
    # Someone who named a job needs a donor who did too, or the job would be erased.
    - items: [WKL]
      cells: ["reported(COW, INDP, OCCP)", ESR, SEX, age_group]
      collapse: [SEX, age_group, ESR]
    - items: [COW, INDP, OCCP]
      cells: [never_worked, SEX, education, retirement_age]
      collapse: [retirement_age, SEX, education]
    - {items: [WKHP], cells: [SEX, age_group, employed], collapse: [SEX, age_group]}
    - items: [WAGP]
      cells: [worked_last_year, full_time, education, occupation_group, SEX, age_group]
      collapse: [age_group, SEX, occupation_group, education, full_time]

tables:
  - {name: status, statistic: percent, of: ESR}
  - {name: unemployment_rate, statistic: mean, of: 100 * (ESR = 3)::int, where: ESR <= 3}
  - {name: wages, statistic: mean, of: WAGP}
  - {name: wages_of_workers, statistic: mean, of: WAGP, where: WKL = 1, by: [SEX]}
  - {name: median_wages, statistic: quantile, of: WAGP, q: 0.5, where: WAGP > 0}
  - {name: hours, statistic: mean, of: WKHP, by: [education]}
  - {name: class_of_worker, statistic: percent, of: COW, where: employed}
