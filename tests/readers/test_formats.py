"""One survey, saved in every format and form, gives the same estimates and the same donors."""

import gzip
import zipfile

import duckdb
import numpy as np
import pandas as pd
import pyreadstat
import pytest

from surveys import CATEGORY, NUMBER, clustered, clustered_spec, refusal, run, table


def survey():
    data = clustered(200)
    town = np.array(["Zürich", "Genève", "La Chaux"])[data["group"]]
    return data.assign(weight=data["weight"].round(2), pay=(1000 * data["pay"]).round(2), group=town)


def results(data=None, **source):
    spec = clustered_spec("random") | {"input": {"id": "id", **source}}
    result = run(data, **spec, tables=[table("mean", "pay", by=["group"]), table("percent", "works")])
    return result.estimates, result.donors


@pytest.fixture(scope="module")
def clean():
    return results(survey())


def text(data, **options):
    return data.to_csv(index=False, **options)


def with_thousands(data, marks):
    pay = data["pay"].map(lambda pay: f"{pay:,.2f}".translate(str.maketrans(",.", marks)), na_action="ignore")
    return data.assign(pay=pay)


FORMS = {
    "plain": text,
    "byte-order mark": lambda data: text(data).encode("utf-8-sig"),
    "UTF-16": lambda data: text(data, sep="\t").encode("utf-16"),
    "Windows-1252": lambda data: text(data, lineterminator="\r\n").encode("cp1252"),
    "decimal commas": lambda data: text(data, sep=";", decimal=","),
    "tabs": lambda data: text(data, sep="\t"),
    "title": lambda data: "Labour force, wave 1\nProvisional\n\n" + text(data),
    "empty rows": lambda data: text(data).replace("\n", "\n\n,,,,,,,\n"),
    "spaces": lambda data: text(data).replace(",", " , "),
    "upper case": lambda data: text(data.rename(columns=str.upper)),
    "NA": lambda data: text(data, na_rep="NA"),
    "dot": lambda data: text(data, na_rep="."),
    "N/A": lambda data: text(data, na_rep="N/A"),
    "thousands": lambda data: text(with_thousands(data, ",.")),
    "thousands with decimal commas": lambda data: text(with_thousands(data, ".,"), sep=";", decimal=","),
    "1.0 for 1": lambda data: text(data.astype(dict.fromkeys(["id", "psu", "stratum", "area"], float))),
    "1 for 1.0": lambda data: text(data.astype({"works": "Int64"})),
    "shuffled": lambda data: text(data.sample(frac=1, random_state=1)[data.columns[::-1]]),
}


def assert_same(found, clean):
    for own, expected in zip(found, clean, strict=True):
        pd.testing.assert_frame_equal(own, expected, check_exact=True)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_text(tmp_path, clean, form):
    content = FORMS[form](survey())
    (tmp_path / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_same(results(path=tmp_path / "in.csv"), clean)


def write_zip(data, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "About these files")
        archive.writestr("wave/a.csv", text(data[:70]))
        archive.writestr("wave/b.csv", text(data[70:]))
    return {"member": "*.csv"}


def write_several(data, path):
    path.with_name("in_a.csv").write_text(text(data[:70]), "utf-8")
    path.with_name("in_b.csv").write_text(text(data[70:][data.columns[::-1]]), "utf-8")


def write_workbook(data, path):
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        pd.DataFrame({"Notes": ["Provisional"]}).to_excel(book, sheet_name="Notes", index=False)
        data.to_excel(book, sheet_name="Data", index=False, startrow=2)
        book.sheets["Data"].write(0, 0, "Labour force")


def write_duckdb(data, path):
    with duckdb.connect(path) as file:
        file.from_df(data).create("people")
        file.sql("create table other as select 1")
    return {"table": "people"}


def write_fixed_width(data, path):
    cents = data.assign(weight=data["weight"] * 100, pay=data["pay"] * 100).drop(columns="group")
    lines = [
        town.ljust(10) + "".join(" " * 8 if pd.isna(each) else f"{round(each):08}" for each in row)
        for town, row in zip(data["group"], cents.to_numpy(), strict=True)
    ]
    path.write_text("\n".join(lines), "utf-8")
    fields = [f"{name},{11 + 8 * at},8,{2 * (name in ('weight', 'pay'))}" for at, name in enumerate(cents)]
    path.with_name("layout.csv").write_text("\n".join(["name,start,width,decimals", "group,1,10,", *fields]))
    return {"layout": path.with_name("layout.csv")}


WRITERS = {
    "in.parquet": lambda data, path: data.to_parquet(path),
    "in.xpt": lambda data, path: pyreadstat.write_xport(data, str(path)),
    "in.dta": lambda data, path: data.to_stata(path, write_index=False, version=118),
    "in.sav": lambda data, path: pyreadstat.write_sav(data, str(path)),
    "in.zsav": lambda data, path: pyreadstat.write_sav(data, str(path), compress=True),
    "in.csv.gz": lambda data, path: path.write_bytes(gzip.compress(text(data).encode())) and None,
    "in.zip": write_zip,
    "in_*.csv": write_several,
    "in.xlsx": write_workbook,
    "in.duckdb": write_duckdb,
    "in.dat": write_fixed_width,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format(tmp_path, clean, name):
    options = WRITERS[name](survey(), tmp_path / name) or {}
    assert_same(results(path=tmp_path / name, **options), clean)


def test_a_real_sas_file_reads_as_pandas_reads_it_and_gives_what_its_csv_gives(real_data, tmp_path):
    path = real_data / "formats" / "nhanes_pbcd_i.sas7bdat"
    pd.read_sas(path).to_csv(tmp_path / "in.csv", index=False)
    sas, csv = (
        run(None, [{"items": ["LBXBPB"], "deck": "random"}], input={"path": each, "id": "SEQN"})
        for each in (path, tmp_path / "in.csv")
    )
    assert (
        len(sas.donors) == pd.read_sas(path)["LBXBPB"].isna().sum() > 0
        and sas.donors.equals(csv.donors)
        and sas.completed.equals(csv.completed)
    )
    assert sas.estimates["se"].equals(csv.estimates["se"])
    assert "lead" in sas.estimates["item_label"][0]


@pytest.mark.parametrize(
    ("name", "words"),
    [("in.zip", "`input.member`"), ("in.duckdb", "`input.table`"), ("in.dat", "input.layout")],
)
def test_a_choice_that_the_file_leaves_open_is_asked_for(tmp_path, name, words):
    WRITERS[name](survey(), tmp_path / name)
    assert words in refusal(None, input={"path": tmp_path / name})


def test_the_files_of_one_wave_must_all_have_the_columns_that_the_spec_uses(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    (tmp_path / "b.csv").write_text("x,z\n1,2\n")
    assert "only one of them has y" in refusal(None, input={"path": tmp_path / "*.csv"}, items={"y": NUMBER})


def test_the_files_of_one_wave_are_typed_together(tmp_path):
    (tmp_path / "a.csv").write_text("code,y\n7,1\n")
    (tmp_path / "b.csv").write_text("code,y\n007,1.5\n")
    completed = run(
        None,
        input={"path": tmp_path / "*.csv", "keep_spellings": "code"},
        items={"code": CATEGORY, "y": NUMBER},
    ).completed
    assert completed[["code", "y"]].to_numpy().tolist() == [["7", 1], ["007", 1.5]]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_workbooks_numbers_stay_as_they_are_beside_text(tmp_path, options):
    pd.DataFrame({"y": [1.234, 2.125, "k.A."], "x": ["1,5", "2", "3"]}).to_excel(
        tmp_path / "in.xlsx", index=False
    )
    items = {"y": NUMBER | {"missing": "k.A."}, "x": NUMBER}
    completed = run(
        None, [{"items": ["y"]}], input={"path": tmp_path / "in.xlsx", **options}, items=items
    ).completed
    assert completed[["y", "x"]].to_numpy().tolist() == [[1.234, 1.5], [2.125, 2], [2.125, 3]]


@pytest.mark.parametrize("name", ["in.dta", "in.parquet"])
def test_four_byte_numbers_are_read_as_they_were_typed(tmp_path, name):
    WRITERS[name](pd.DataFrame({"y": [10.1, 99.9]}, dtype="float32"), tmp_path / name)
    result = run(
        None, [{"items": ["y"]}], input={"path": tmp_path / name}, items={"y": NUMBER | {"missing": 99.9}}
    )
    assert result.completed["y"].tolist() == [10.1, 10.1]
