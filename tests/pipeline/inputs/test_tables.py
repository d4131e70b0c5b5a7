"""Users' own tests, as people really save them."""

from fractions import Fraction

import pytest
from support import DATA, study_file

from ssclass import pipeline
from ssclass.schemas import InputError, Instance

CLEAN = "name,cost,probability\nCafé,1200.5,0.35\nX-ray,8,0.075\n"
TRUTH = Instance(
    name="t", names=["Café", "X-ray"], costs=[1200.5, 8], probs=[0.35, 0.075], cuts=[1]
)


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pipeline.load_instances(tmp_path / "t.csv", **{"cuts": [1]} | options)[0]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("é", "e\u0301"),
        "sep=;\nName;COST;Probability\nCafé;1.200,50;0,35\nX-ray;8;0,075\n",
        'Test,Price ($),Prevalence\nCafé,"$1,200.50",35%\nX-ray,$8.00,7.5 %\n',
        "item;cost in EUR;chance [%]\nCafé;1\u202f200,5 €;35\nX-ray;8 €;7,5\n",
        CLEAN.replace("cost,probability", "cost (minutes),probability [of a finding]"),
        "Tests, 2026\n\n,,\nid,p,note,name,costs\n1,.35,a,Café,1200.5\n,,,\n2,7.5E-2,,X-ray,8\n",
        ",cost,prob\nCafé, 1200.5 ,7/20\n# a remark\nX-ray,8,0.075\nTotal,1208.5,0.425\n",
    ],
)
def test_a_table_reads_as_the_clean_one(tmp_path, content):
    assert read(tmp_path, content) == TRUTH


def test_another_code_page_can_be_named(tmp_path):
    content = CLEAN.replace("Café", "Krew żylna").encode("cp1250")
    assert read(tmp_path, content, encoding="cp1250").names[0] == "Krew żylna"


@pytest.mark.parametrize(
    ("content", "cost"),
    [("a;1.234;0,5", 1234), ("a;1,234;0,5", Fraction("1.234")), ("a;1,234;0.5", 1234)],
)
def test_clear_numbers_settle_unclear_ones(tmp_path, content, cost):
    assert read(tmp_path, "name;cost;p\n" + content).costs == (cost,)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;cost;p\na;1.234;35%", "row 2, 'cost': '1.234' can be read in two ways"),
        ("name,cost,p\n\na,1,0,35", "row 3 has more cells than the header"),
        ("name,cost,p\na,1,35", "row 2, 'p': 35 is not a probability.* % sign"),
        ("name,cost,p (%)\na,1,0.35", "row 2.*could be a fraction"),
        ("name,cost,p\na,,0.3", "row 2, 'cost': the number is missing"),
        ("name,cost,p\na,1,#N/A", "row 2, 'p': '#N/A' is not a number"),
        ("name,cost,p\na,1½,0.3", "row 2, 'cost': '1½' is not a number"),
        ("name,cost,p\na,-$4,0.3", "row 2, 'cost': -4 is negative"),
        ("name,cost,p\na,$1,0.3\nb,€1,0.3", "row 3.*not in the currency of"),
        ("name,cost,p\na,30%,0.3", "row 2.*a percentage, not a cost"),
        ("name,price,fee,p\na,1,2,0.3", "row 1: 'price' and 'fee' could each be the costs"),
        ("a,1,0.3", "no header"),
        ("name,cost,p\n", "rows of tests"),
    ],
)
def test_what_is_unclear_is_refused_with_its_row(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_studies_and_json_survive_windows(tmp_path, encoding):
    for path, load in (
        (study_file(tmp_path), pipeline.load_study),
        (DATA / "worked.json", pipeline.load_instances),
    ):
        copy = tmp_path / f"copy{path.suffix}"
        copy.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
        assert load(copy) == load(path)


@pytest.mark.parametrize(
    "content",
    [
        (DATA / "slips/stray-quote.csv").read_text(),
        'name,cost,p,note\nECG,5,0.3,\nblood,1,0.4,"fasting\nscan,30,0.6,5"\nbiopsy,20,0.5,',
        'name,cost,p\nECG,5,0.3\n"blood,1,0.4\nscan",30,0.6\n',
        'name,cost,p\nECG,5,0.3\n# mind,"this\nscan,30,0.6\n',
        'Tests\n\nname,cost,p,"note\nECG,5,0.3,x"\nscan,30,0.6\n',
    ],
)
def test_an_open_quotation_mark_takes_no_row_away(tmp_path, content):
    with pytest.raises(InputError, match="row 3 opens a quotation mark"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN + "# scan,30,0.6\n", "Row 4, '# scan', is left out: it is a comment"),
        (CLEAN + "//scan,30,0.6\n", "Row 4, '//scan', is left out"),
        ("scan,30,0.6\n" + CLEAN, "Row 1, 'scan', is left out: it is above the header"),
        ("name,cost,p\nunit,[USD],%\nCafé,1200.5,35\nX-ray,8,7.5", "Row 2 is taken as the"),
        ("name,cost,p,days\nCafé,1200.5,0.35,3\nX-ray,8,0.075,1.5", "'days' holds numbers"),
        (f"Here it is:\n```csv\n{CLEAN}```\n", "outside the Markdown fence"),
        (f"```\n{CLEAN}```", None),
        ("| Item | Cost | p |\n|:--|--:|---|\n| Café | 1200.5 | .35 |\n| X-ray | 8 | .075 |", None),
        ('#,name,cost,p,note\n1,Café,1200.5,0.35,"at 8,\nfasting"\n2,X-ray,8,0.075,', None),
    ],
)
def test_what_is_left_out_is_announced(tmp_path, caplog, content, notice):
    assert read(tmp_path, content) == TRUTH
    assert notice in caplog.text if notice else not caplog.text


@pytest.mark.parametrize("name", ["commented-row", "units-row"])
def test_a_comment_and_a_row_of_units_are_no_tests(name):
    instances = pipeline.load_instances(DATA / "slips" / f"{name}.csv", cuts=[1])
    assert pipeline.evaluate(instances, strategies="opt")["exact_cost"].item() == 4


def test_a_name_can_start_with_a_number_sign(tmp_path):
    assert read(tmp_path, CLEAN + "#2 biopsy,20,0.5").names[2] == "#2 biopsy"
