import pytest
import yaml

import hotdeck
from commands import command
from hotdeck.pipeline import impute_full_sample
from hotdeck.starter.drafting import write_first_spec
from surveys import clustered

# What the files' own documentation gives as the weight and the replicates' method or preset.
DESIGNS = {
    "acs2011_person.parquet": ("PWGTP", "acs-person"),
    "acs2011_housing.parquet": ("WGTP", "acs-housing"),
    "recs2015.parquet": ("NWEIGHT", "recs-2015"),
    "cps_tus_2014.parquet": ("repwgt0", "sdr"),
    "nhanes2_brr32.csv.gz": ("finalwgt", "brr"),
    "nhanes2_fay32.csv.gz": ("finalwgt", "fay"),
    "nhanes2_jk62.csv.gz": ("finalwgt", "jackknife"),
    "nmihs_boot50.csv.gz": ("finalwgt", "bootstrap"),
    "DEMO_H.xpt": ("WTINT2YR", None),
    "nhanes_2009_2012.parquet": ("WTINT2YR", None),
    "apistrat.parquet": ("pw", None),
    "anes_2020_stata_example.dta": ("V200010b", None),
    "formats/ipums_cps_00097.dat.gz": ("ASECWT", None),
}
OTHERS = ["ALQ_H.xpt", "apipop.parquet", "census1980.parquet", "cps_org2023.parquet"]
OTHERS += [
    f"formats/{name}"
    for name in ("nhanes_pbcd_i.sas7bdat", "pyreadstat_sample_missing.sav", "haven_tagged-na.sas7bdat")
]


@pytest.mark.parametrize("name", [*DESIGNS, *OTHERS])
def test_the_first_spec_of_a_real_file_passes_its_check(real_data, tmp_path, name):
    path = tmp_path / "survey.yaml"
    write_first_spec(real_data / name, path, {})
    sample, _ = impute_full_sample(hotdeck.load_spec(path), None, "main")
    assert sample.wave.size > 1 and sample.design.warnings == []
    if name in DESIGNS:
        design = yaml.safe_load(path.read_text("utf-8"))["design"]
        replicates = design.get("replicates", {})
        assert (design["weight"], replicates.get("preset", replicates.get("method"))) == DESIGNS[name]


def test_init_then_check_with_each_guess_marked(tmp_path):
    clustered().fillna({"works": -9}).to_csv(tmp_path / "wave.csv", index=False, sep=";", decimal=",")
    assert command("init", "wave.csv", folder=tmp_path).stdout == "survey.yaml\n"
    text = (tmp_path / "survey.yaml").read_text("utf-8")
    for line in ("id: [id]", "weight: weight", "psu: psu", "works: {type: category, missing: [-9]}"):
        assert f"  {line}  # guess" in text
    assert command("check", "survey.yaml", folder=tmp_path).returncode == 0
    again = command("init", "wave.csv", folder=tmp_path)
    assert again.returncode == 2 and (tmp_path / "survey.yaml").read_text("utf-8") == text
