# A census of the public libraries of the United States. README.md says where the data come from.
survey: libraries
seed: 2020

input:
  path: data/library_census.rda
  id: FSCSKEY
  where: RESPONSE_STATUS not in ('Closed', 'Temporarily Closed')

# Every library is in the file, so all of each standard error comes from imputation.
design:
  weight: 1
  certainty: true
  replicates: {method: bootstrap, count: 128}

derived:
  outlets: greatest(CENTLIB + BRANLIB, 1)

items:
  TOTOPEXP: {type: number, range: [0, null]}
  PHYSCIR: {type: number, range: [0, null]}
  ELMATCIR: {type: number, range: [0, null]}
  TOTCIR: {type: number, range: [0, null]}
  VISITS: {type: number, range: [0, null]}
  REGBOR: {type: number, range: [0, null]}

edits:
  - {name: circulation, rule: PHYSCIR + ELMATCIR = TOTCIR, on_fail: localise}
  # A library whose use is far out of line with its spending keeps its figures, and gives them to no other.
  - {name: loans, outlier: TOTCIR / TOTOPEXP, size: TOTCIR, items: [PHYSCIR, ELMATCIR, TOTCIR], on_fail: keep-out}
  - {name: visits, outlier: VISITS / TOTOPEXP, size: VISITS, items: [VISITS], on_fail: keep-out}

imputation:
  defaults:
    cells: [STABR]
    min_donors: 5
    deck: nearest
    metric: ranks
    k: 5
    round: 0
    # A territory may have only one library.
    fallback: [{cells: []}]
  steps:
    - {items: [TOTOPEXP], match: [outlets], scale_by: outlets}
    - {items: [PHYSCIR, ELMATCIR, TOTCIR], match: [TOTOPEXP], scale_by: TOTOPEXP, prorate: true}
    - {items: [VISITS, REGBOR], match: [TOTOPEXP], scale_by: TOTOPEXP}

tables:
  - {name: circulation, statistic: total, of: TOTCIR, by: [STABR], totals: true}
  - {name: visits, statistic: total, of: VISITS, by: [STABR], totals: true}
  - {name: spending, statistic: total, of: TOTOPEXP, by: [STABR], totals: true}
  - {name: electronic, statistic: ratio, of: ELMATCIR, over: TOTCIR}

labels:
  STABR: {label: State}
  TOTOPEXP: {label: Operating expenditure, unit: dollars}
  TOTCIR: {label: Total circulation}
  PHYSCIR: {label: Circulation of physical items}
  ELMATCIR: {label: Circulation of electronic materials}
  VISITS: {label: Visits}
  REGBOR: {label: Registered users}
