"""Files as people save and type them give what the clean ones give."""

import json

import openpyxl
import pytest

import sweep

CLEAN = """\
model:
  stations:
    café: {}
    disk: {}
  chains:
    web:
      population: 10
      think_time: 1000
      demands: {café: 0.001, disk: 0.5}
    batch:
      population: 2
      demands:
        café: 0.02
        disk: 1.5
"""
WITH_TABLE = """\
model:
  demands: {}
  stations: {{café: {{}}, disk: {{}}}}
  chains: {{web: {{population: 10, think_time: 1000}}, batch: {{population: 2}}}}
"""
TABLE = "chain,café,disk\nweb,0.001,0.5\nbatch,0.02,1.5\n"
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def numbers(folder, text, encoding="utf-8"):
    (folder / "study.yaml").write_bytes(text.encode(encoding))
    study = sweep.load(folder / "study.yaml")
    network = study.base_network()
    return (
        study.stations,
        study.chains,
        *(a.tolist() for a in (network.demands, network.populations, network.think_times)),
    )


EXPECTED = ("café", "disk"), ("web", "batch"), [[0.001, 0.5], [0.02, 1.5]], [10, 2], [1000, 0]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_and_line_endings(tmp_path, encoding):
    assert numbers(tmp_path, CLEAN.replace("\n", "\r\n"), encoding) == EXPECTED
    (tmp_path / "d.csv").write_bytes(TABLE.replace("\n", "\r\n").encode(encoding))
    assert numbers(tmp_path, WITH_TABLE.format("d.csv")) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.001", "1e-3"),
        ("1000", "1E3"),
        ("0.5", ".5"),
        ("population: 10", "population: 10.0"),
        ("population: 10", "POPULATION :  10  "),
        ("think_time", "Think Time"),
        ("{café: 0.001, disk", "{CAFÉ: 0.001, ' disk '"),
        ("café: 0.02", "cafe\u0301: 20 ms"),
        ("1.5", "1.5 s"),
        ("1.5", "1,5"),
        ("0.001", "1000µs"),
        ("1000", "1 000"),
        ("0.5", "2^-1"),
        ("0.5", "'max(100 ms, 1 s / 2)'"),
        ("  ", "\t"),
        ("\n", "  \n\n"),
    ],
)
def test_typed_forms(tmp_path, clean, typed):
    assert numbers(tmp_path, CLEAN.replace(clean, typed)) == EXPECTED


@pytest.mark.parametrize("name", ["no", "on", "1", "01", "1.0", "null", "true", "диск", "磁盘"])
def test_any_word_names_a_station(tmp_path, name):
    assert numbers(tmp_path, CLEAN.replace("disk", name)) == (("café", name), *EXPECTED[1:])
    (tmp_path / "d.csv").write_text(TABLE.replace("disk", name))
    study = WITH_TABLE.format("d.csv").replace("disk", name)
    assert numbers(tmp_path, study) == (("café", name), *EXPECTED[1:])


def test_json_with_tabs_and_a_parameter_called_lambda(tmp_path):
    model = {
        "stations": {"😀": {}},
        "chains": {"c": {"arrival_rate": "lambda", "demands": {"😀": 1}}},
    }
    (tmp_path / "s.json").write_text(
        json.dumps({"parameters": {"lambda": 0.5}, "model": model}, indent="\t")
    )
    study = sweep.load(tmp_path / "s.json")
    assert study.stations == ("😀",) and study.base_network().arrival_rates.tolist() == [0.5]


def test_another_code_page_can_be_named(tmp_path):
    (tmp_path / "d.csv").write_bytes(TABLE.replace("café", "цпу").encode("cp1251"))
    study = "# encoding: cp1251\n" + WITH_TABLE.format("{table: d.csv, encoding: cp1251}").replace(
        "café", "цпу"
    )
    assert numbers(tmp_path, study, "cp1251") == (("цпу", "disk"), *EXPECTED[1:])


@pytest.mark.parametrize(
    "table",
    [
        "station,web,batch\ncafé,0.001,0.02\ndisk,0.5,1.5\n",
        "Chain,Station,Demand\nweb,café,0.001\nweb,disk,0.5\nbatch,disk,1.5\nbatch,café,0.02\n",
        "chain;café;disk\nweb;0,001;0,5\nbatch;0,02;1,500\n",
        TABLE.replace(",", "\t"),
        "disk,café,chain,Notes\n0.5,0.001,web,checked\n1.5,0.02,batch,\n",
        "Demands, measured in May\n\n" + TABLE,
        "Measured demands,,\n,,\n" + TABLE.replace("\nbatch", "\n,,\n\nbatch"),
        " CHAIN , Café , DISK \n Web , 1e-3 , .5 \nBATCH,2E-2,1.5",
        ",café (ms),disk [s]\nweb,1,0.5\nbatch,20,1.5\n",
        'sep=;\nchain;café;disk\nweb;1 ms;"0,5"\nbatch;20ms;1.5 s\n',
    ],
)
def test_table_layouts(tmp_path, table):
    (tmp_path / "d.csv").write_text(table)
    assert numbers(tmp_path, WITH_TABLE.format("d.csv")) == EXPECTED


def test_a_workbook_can_hold_the_whole_model(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Our model"],
        [],
        [None, "chain", "café", "disk", "Population", "think time"],
        [None, "web", 1, 500, 10, 1e6],
        [None, "batch", 20, "1.5 s", 2],
    ]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    assert numbers(tmp_path, "model: {demands: {table: d.xlsx, unit: ms}}") == EXPECTED
    book.active["C4"] = "=1+1"
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(sweep.BadInputError, match=r"d.xlsx:4: the formula .* no saved result"):
        numbers(tmp_path, "model: {demands: d.xlsx}")


def test_cases_from_a_table(tmp_path):
    (tmp_path / "c.csv").write_text(
        "Plans for 2027\nScenario;Disk Time (ms);population\ntoday;0,5;12\nno;250;30\n"
    )
    (tmp_path / "s.yaml").write_text(CLEAN.replace("1.5", "disk_time") + "sweep: {cases: c.csv}")
    results = sweep.run(tmp_path / "s.yaml")
    assert results.cases.values.tolist() == ["today", "no"]
    assert results.chain_population.values.tolist() == [[10, 2], [25, 5]]
    demand = results.utilization.sel(station="disk") / results.throughput
    assert demand.sel(chain="batch", solver="auto").values == pytest.approx([0.0005, 0.25])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("1.5", '"1,500"'), r"d.csv:3: .*'1,500' is ambiguous"),
        ("chain;café;disk\nweb;0,5;1.500\nbatch;1;1\n", r"d.csv:2: .*'1.500' is ambiguous"),
        (TABLE.replace("1.5", "1,5"), r"d.csv:3: the row has 4 cells"),
        (TABLE.replace("batch", "bacth"), r"d.csv:3: .*did you mean 'batch'"),
        (TABLE + "web,1,1\n", r"d.csv:4: .*duplicate of line 2"),
        (TABLE.replace("0.5", "#DIV/0!"), r"d.csv:2: .*says .#DIV/0!."),
        (TABLE.replace("0.5", "-0.5"), r"d.csv:2: .*at least 0"),
        (TABLE.replace("0.5", "2026-01-02"), r"d.csv:2: .*date"),
        ("Demands in ms\n" + TABLE, r"d.csv:1: the title mentions 'ms'"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, table, message):
    (tmp_path / "d.csv").write_text(table)
    with pytest.raises(sweep.BadInputError, match=message):
        numbers(tmp_path, WITH_TABLE.format("d.csv"))


def test_a_row_of_unknown_units_is_not_taken_for_the_header_of_cases(tmp_path):
    (tmp_path / "c.csv").write_text("name,population,disks\n,users,count\na,2,1\nb,3,2\n")
    with pytest.raises(sweep.BadInputError, match=r"c.csv:2: line 1 names the parameters"):
        numbers(tmp_path, CLEAN.replace("1.5", "1.5 / disks") + "sweep: {cases: c.csv}")


def test_a_stray_byte_and_a_total_row_are_refused(tmp_path):
    (tmp_path / "s.yaml").write_bytes(CLEAN.encode().replace(b"batch", b"b\xe4tch"))
    with pytest.raises(sweep.BadInputError, match=r"s.yaml:10: a byte here is not UTF-8"):
        sweep.load(tmp_path / "s.yaml")
    (tmp_path / "c.csv").write_text("case,population\na,2\nb,3\nTotal,5\n")
    with pytest.raises(sweep.BadInputError, match=r"c.csv:4: a total is hardly a case"):
        numbers(tmp_path, CLEAN + "sweep: {cases: c.csv}")
    assert numbers(tmp_path, CLEAN + "sweep: {cases: {table: c.csv, ignore: Total}}") == EXPECTED
