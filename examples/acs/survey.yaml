# ACS PUMS: blank what the Census Bureau allocated, impute it again, and tabulate persons and households.
survey: acs
seed: 2011

input:
  path: data/acs2011_person.parquet
  id: [SERIALNO, SPORDER]
  join:
    # Each person gets the columns of their household. Both files have ST, PUMA and ADJINC, hence the prefix.
    - {path: data/acs2011_housing.parquet, by: SERIALNO, prefix: H_}

design:
  replicates: {preset: acs-person}   # PWGTP, and PWGTP1 to PWGTP80
  weights:
    housing: {weight: H_WGTP, replicates: {method: sdr, columns: "H_WGTP{1..80}"}}

# The casts are for the Bureau's CSV files, whose codes have leading zeros and so are read as text.
derived:
  # Persons
  age: AGEP::int
  age_group: least(floor(age / 10), 7) * 10
  retirement_age: age >= 65
  education: case when SCHL::int >= 21 then 'degree' when SCHL::int >= 16 then 'school' else 'less' end
  employed: ESR in (1, 2, 4, 5)
  never_worked: ESR = 3 and WKL = 3
  worked_last_year: coalesce(WKL = 1, false)
  occupation_group: floor(OCCP::int / 2000)
  full_time: WKHP::int >= 35
  income: (WAGP + SEMP + INTP + RETP + SSP + SSIP + PAP + OIP) * ADJINC::int / 1e6   # in dollars of 2011

  # Households. A role is 0 for the head, 1 for their spouse, up to 10 for relatives, and from 16 in group quarters.
  role: RELP::int
  in_household: role < 16
  has_couple: {value: bool_or(role = 1), within: SERIALNO}
  spouse_role: case when has_couple and role <= 1 then 1 - role end
  spouse_employed: {value: employed, within: SERIALNO, pointer: {spouse_role: role}}
  head_age: {value: max(age) filter (role = 0), within: SERIALNO}
  head_has_degree: {value: bool_or(education = 'degree') filter (role = 0), within: SERIALNO}
  household_income: {value: sum(income), within: SERIALNO}
  income_group: least(floor(greatest(household_income, 0) / 25000), 3)
  food_stamps: H_FS = 1
  building: case when H_BLD::int in (2, 3) then 'house' when H_BLD::int between 4 and 9 then 'flat' else 'other' end

  # Families: the head with their relatives, and anyone else alone. README.md says where the thresholds come from.
  family: case when role <= 10 then 0 else SPORDER::int end
  family_income: {value: sum(income), within: [SERIALNO, family]}
  family_size: {value: count(*), within: [SERIALNO, family]}
  elderly_family: case when role <= 10 then head_age else age end >= 65
  threshold: >-
    case family_size
    when 1 then if(elderly_family, 10800, 11700) when 2 then if(elderly_family, 13600, 15200)
    when 3 then 17900 when 4 then 23000 when 5 then 27200 when 6 then 31100 when 7 then 36100 when 8 then 39300
    else 45900 end
  poor: case when role <= 10 or (in_household and age >= 15) then family_income < threshold end

items:
  ESR:    # employment status
    {type: category, universe: age >= 16, missing_when: FESRP = 1}
  WKL:    # when last worked: 1 is in the past 12 months
    type: category
    universe: age >= 16
    missing_when: FWKLP = 1
    deduce: [{when: employed or WKHP > 0 or WAGP > 0 or SEMP != 0, value: 1}]
  COW:    # class of worker
    {type: category, universe: WKL <= 2 or ESR = 3, missing_when: FCOWP = 1}
  INDP:   # industry
    {type: category, universe: WKL <= 2 or ESR = 3, missing_when: FINDP = 1}
  OCCP:   # occupation
    {type: category, universe: WKL <= 2 or ESR = 3, missing_when: FOCCP = 1}
  WKHP:   # usual weekly hours
    {type: number, universe: WKL = 1, missing_when: FWKHP = 1}

  # The eight parts of a person's income in the past 12 months
  WAGP: {type: number, universe: age >= 15, missing_when: FWAGP = 1}   # wages
  SEMP: {type: number, universe: age >= 15, missing_when: FSEMP = 1}   # self-employment
  SSP:  {type: number, universe: age >= 15, missing_when: FSSP = 1}    # Social Security
  RETP: {type: number, universe: age >= 15, missing_when: FRETP = 1}   # pensions
  SSIP: {type: number, universe: age >= 15, missing_when: FSSIP = 1}   # Supplemental Security Income
  PAP:  {type: number, universe: age >= 15, missing_when: FPAP = 1}    # public assistance
  OIP:  {type: number, universe: age >= 15, missing_when: FOIP = 1}    # all other income
  INTP: {type: number, universe: age >= 15, missing_when: FINTP = 1}   # interest, dividends and rent received

  # One value for each household
  H_TEN:    # tenure: 3 is rented
    {type: category, within: SERIALNO, universe: in_household, missing_when: H_FTENP = 1}
  H_RNTP:   # monthly rent
    {type: number, within: SERIALNO, universe: H_TEN = 3, missing_when: H_FRNTP = 1}

# The file passes all of these. They are here so that imputed records do too.
edits:
  - {name: employed_worked_last_year, rule: not employed or WKL = 1, on_fail: stop}
  - {name: wages_need_work, rule: WAGP = 0 or WKL = 1, on_fail: stop}
  - {name: class_if_never_worked, rule: (COW = 9) = never_worked, on_fail: stop}
  - {name: industry_if_never_worked, rule: (INDP::int = 9920) = never_worked, on_fail: stop}
  - {name: occupation_if_never_worked, rule: (OCCP::int = 9920) = never_worked, on_fail: stop}

gates: {min_response_rate: 0.8}

imputation:
  defaults: {deck: sequential, sort: [ST::int, PUMA::int]}
  steps:
    # NWLK is the answer to "looking for work?".
    - {items: [ESR], cells: [NWLK, SEX, age_group, education], collapse: [education, SEX, age_group]}
    # Someone who named a job needs a donor who did too, or the job would be erased.
    - items: [WKL]
      cells: ["reported(COW, INDP, OCCP)", ESR, SEX, age_group]
      collapse: [SEX, age_group, ESR]
    - items: [COW, INDP, OCCP]
      cells: [never_worked, SEX, education, retirement_age]
      collapse: [retirement_age, SEX, education]
    - {items: [WKHP], cells: [SEX, age_group, employed], collapse: [SEX, age_group]}
    # The spouse's employment may itself have been imputed, and differs between replicates.
    - items: [WAGP]
      cells: [worked_last_year, full_time, food_stamps, education, occupation_group, SEX, age_group, spouse_employed]
      collapse: [spouse_employed, age_group, SEX, occupation_group, education, food_stamps, full_time]
    - {items: [SEMP], cells: [worked_last_year, WAGP > 0, "COW in (6, 7)"], collapse: ["COW in (6, 7)"]}
    - items: [SSP, RETP, SSIP, PAP, OIP]
      cells: [retirement_age, worked_last_year, food_stamps, age_group, SEX, has_couple]
      collapse: [has_couple, SEX, age_group, food_stamps]
    # Savings are shared, so one donor household serves all members: head for head, spouse for spouse.
    - items: [INTP]
      within: SERIALNO
      members: [role, age]
      cells: [in_household, head_age >= 65, head_has_degree]
      collapse: [head_has_degree, head_age >= 65]
    # The household's income is the sum of the parts above, as they were imputed.
    - {items: [H_TEN], cells: [building, head_age >= 65, income_group], collapse: [income_group, head_age >= 65]}
    - {items: [H_RNTP], cells: [income_group, H_REGION, building], collapse: [building, H_REGION]}

tables:
  - {name: status, statistic: percent, of: ESR}
  - {name: unemployment_rate, statistic: mean, of: 100 * (ESR = 3)::int, where: ESR <= 3}
  - {name: wages, statistic: mean, of: WAGP}
  - {name: wages_of_workers, statistic: mean, of: WAGP, where: WKL = 1, by: [SEX]}
  - {name: median_wages, statistic: quantile, of: WAGP, q: 0.5, where: WAGP > 0}
  - {name: hours, statistic: mean, of: WKHP, by: [education]}
  - {name: class_of_worker, statistic: percent, of: COW, where: employed}
  # Persons, by their family's income
  - {name: poverty_rate, statistic: mean, of: poor}
  - {name: child_poverty_rate, statistic: mean, of: poor, where: age < 18}
  # Each household once, under its own weight. That is 0 in group quarters.
  - {name: median_household_income, statistic: quantile, of: household_income, q: 0.5, within: SERIALNO, weights: housing}
  - {name: tenure, statistic: percent, of: H_TEN, within: SERIALNO, weights: housing}
  - {name: rent, statistic: mean, of: H_RNTP, within: SERIALNO, weights: housing}

# The Bureau computed these from the items, its own allocations included, so they cannot judge the imputation.
diagnostics:
  ignore: [PINCP, PERNP, POVPIP, H_HINCP, H_FINCP, H_GRNTP, H_GRPIP, H_OCPIP]
